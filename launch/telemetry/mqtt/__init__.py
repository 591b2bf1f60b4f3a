"""A run's telemetry over MQTT: the bridge that publishes it, and the reader behind `watch`."""

from launch.telemetry.mqtt.address import parse_address
from launch.telemetry.mqtt.bridge import mqtt_bridge
from launch.telemetry.mqtt.reader import mqtt_snapshots

__all__ = ["mqtt_bridge", "mqtt_snapshots", "parse_address"]
