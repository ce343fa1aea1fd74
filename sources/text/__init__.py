"""Text exports of an ECG, of RR intervals or of beat times."""
