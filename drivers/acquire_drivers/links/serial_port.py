"""A serial port or a serial server, through pyserial."""

from typing import Literal

import serial

from acquire_drivers.links import background, tcp
from acquire_drivers.links.transport import SERIAL_POLL, WRITE_TIMEOUT, SerialSettings


class SerialTransport:
    kind: Literal["serial"] = "serial"
    _port: serial.Serial

    def __init__(self, device: str, settings: SerialSettings, exclusive: bool = True) -> None:
        self._device, self._exclusive = device, exclusive
        self._settings = settings
        # Behind a serial server, nothing is assumed of the wire's speed.
        self.character_time = 0.0 if "://" in device else settings.character_time

    def open(self) -> None:
        self._port = background.opened(self._device, self._connect, lambda port: port.close())
        if server := getattr(self._port, "_socket", None):
            tcp.prepare(server)

    def _connect(self) -> serial.Serial:
        settings = self._settings
        return serial.serial_for_url(
            self._device,
            baudrate=settings.baud,
            bytesize=settings.data_bits,
            parity=settings.parity,
            stopbits=settings.stop_bits,
            xonxoff=settings.flow == "xonxoff",
            rtscts=settings.flow == "rtscts",
            dsrdtr=settings.flow == "dsrdtr",
            timeout=SERIAL_POLL,
            # pyserial refuses a write time-out for RFC 2217, whose socket has one of its own.
            write_timeout=None if self._device.lower().startswith("rfc2217") else WRITE_TIMEOUT,
            exclusive=self._exclusive or None,
        )

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def read(self, timeout: float) -> bytes:
        return self._port.read(self._port.in_waiting or (1 if timeout > 0 else 0))

    def clear(self) -> None:
        self._port.reset_input_buffer()

    def close(self) -> None:
        self._port.close()
