"""The two forms that data takes inside the package: a `Panel` of many series, and one `Series`."""
