# The package clients that the registry proxy's tests run, and Kubernetes' API server. npm, pnpm, pip and Go come with other parts.
apt_install maven libmaven-dependency-plugin-java junit4
conda_install uv=0.12.21
npm install --silent --ignore-scripts --prefix "$CI_TOOLS/yarn-1" yarn@1.22.22
npm install --silent --ignore-scripts --prefix "$CI_TOOLS/yarn-4" @yarnpkg/cli-dist@4.18.1
conda_install kubernetes-server=1.34.3 kube-apiserver
conda_install kubernetes-client=1.34.3 kubectl
