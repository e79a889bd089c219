"""DNS: finding the directory (H.1.4.1), and finding and advertising DICOM services (H.2)."""
