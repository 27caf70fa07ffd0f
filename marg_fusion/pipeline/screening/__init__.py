"""Stage 2: calibrates readings and keeps bad ones from the filter. Only this fills a `Sample`."""
