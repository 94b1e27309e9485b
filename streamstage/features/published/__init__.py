"""The filters, features and context of the published methods. Loaded when a bundle asks."""
