"""From a URL to an HTTP answer or a WebSocket."""
