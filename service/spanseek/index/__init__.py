"""The ways to choose which stored bases a query is compared with."""
