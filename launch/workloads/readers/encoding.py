from launch.scenario.encoding import Decoder

__all__ = ["Decoder"]
