"""The 5G NR LDPC code of 3GPP TS 38.212, and its transport blocks."""
