"""The accuracy that `tune` reaches through real collections, beside two baselines."""
