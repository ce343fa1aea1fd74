"""Live sources: serial boards, Bluetooth straps and Lab Streaming Layer, and their emulators."""
