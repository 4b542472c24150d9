"""The link to an MQTT broker, and the subscriber that publishes the estimate there."""
