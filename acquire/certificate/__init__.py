"""From a calibration run to its certificate, as a page, a PDF or a DCC."""
