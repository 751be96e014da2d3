"""URLs, proxies, variables and files, read as people write them."""
