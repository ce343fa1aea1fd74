"""Heart rate, and the alarms of a bedside monitor."""
