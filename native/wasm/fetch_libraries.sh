#!/usr/bin/env bash
# Unpacks Debian's sources of the classic methods' libraries into the folder $1, for emscripten.
# It needs no root, and leaves the system's own lists of packages alone.
set -euo pipefail

mkdir -p "$1"
cd "$1"
mkdir -p lists/partial parts
cat >sources.list <<-END
	deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $(
  # shellcheck disable=SC2016
  apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Codename: bookworm' | head -n 1
) bookworm main
END
apt=(apt-get -qq -o APT::Sandbox::User="$(id -un)" -o Dir::Etc::SourceList="$PWD/sources.list"
  -o Dir::Etc::SourceParts="$PWD/parts" -o Dir::State::Lists="$PWD/lists"
  -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache=)
"${apt[@]}" update
for package in xz-utils libzstd libwebp; do
  "${apt[@]}" source --download-only "$package" >/dev/null
  rm -rf "$package"
  dpkg-source --no-check --extract "$package"_*.dsc "$package" >/dev/null
done
