"""The checks that every detector must pass, and the streams that they are made on."""
