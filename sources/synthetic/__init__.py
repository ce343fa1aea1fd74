"""An ECG generator with scripted rhythms, built from Melkonian and Barin's waveform formula."""
