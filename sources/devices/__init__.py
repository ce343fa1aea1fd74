"""Serial ECG boards and pulse sensors, and an emulator of them."""
