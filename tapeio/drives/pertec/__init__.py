"""Drives behind Chuck Guzis' Pertec controller, on a serial port.

It has two firmwares: `console` speaks to the stock one, and `host` to the one with a binary protocol. `server` plays
the controller.
"""
