"""The field, wheels and GNSS, each gathered over one interval. Nothing here estimates."""
