# The console and the report are tested in a real browser, and the report also as a PDF.
apt_install chromium chromium-driver poppler-utils fonts-dejavu-core
# Forms are tested in Firefox too, and single sign-on against a real provider.
apt_install firefox-esr
conda_install geckodriver=0.37.1
npm install --silent --ignore-scripts --prefix "$CI_TOOLS/oidc" oidc-provider@8.8.1
