# The console and the report are tested in a real browser, and the report also as a PDF.
apt_install chromium chromium-driver poppler-utils fonts-dejavu-core
