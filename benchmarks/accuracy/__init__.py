"""The accuracy that `tune` reaches through real collections, beside simpler methods."""
