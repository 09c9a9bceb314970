# shellcheck shell=bash
# Makes the Debian package for scripts/release.

# debian_version VERSION starts with a digit, and sorts a candidate before its release.
debian_version() {
	sed -E -e 's/^v([0-9])/\1/' -e 's/-(alpha|beta|rc)/~\1/' -e 's/[-_]/+/g' -e 's/^([^0-9])/0~\1/' <<<"$1"
}

# make_package TREE PROGRAM VERSION EPOCH FILE packs an archive's tree, which is for GOARCH. PROGRAM runs on this machine.
make_package() {
	local tree=$1 program=$2 root=$1.package arch script
	case $GOARCH in
	amd64 | arm64 | riscv64 | s390x | loong64) arch=$GOARCH ;;
	386) arch=i386 ;;
	arm) arch=armhf ;;
	ppc64le) arch=ppc64el ;;
	*) arch= ;;
	esac
	if [[ -z $arch ]] || ! command -v dpkg-deb >/dev/null; then
		echo "scripts/release: no Debian package for $GOARCH; that needs dpkg-deb, and one of Debian's architectures" >&2
		return
	fi

	put() { install -D -m "${2:-644}" /dev/stdin "$root/$1"; }
	put usr/bin/phloem 755 <"$tree/phloem"
	put etc/phloem/phloem.yml <"$tree/deploy/phloem.yml"
	sed 's,/usr/local/bin/,/usr/bin/,' "$tree/deploy/phloem.service" | put usr/lib/systemd/system/phloem.service
	gzip -9 -n <"$tree/phloem.8" | put usr/share/man/man8/phloem.8.gz
	"$program" completion bash | put usr/share/bash-completion/completions/phloem
	"$program" completion zsh | put usr/share/zsh/vendor-completions/_phloem
	"$program" completion fish | put usr/share/fish/vendor_completions.d/phloem.fish
	put usr/share/doc/phloem/copyright <"$tree/LICENSE"
	(cd "$tree" && cp -R -t "$root/usr/share/doc/phloem" LICENSE README.md CONTRIBUTING.md deploy docs labs licenses)

	for script in postinst prerm postrm; do
		put "DEBIAN/$script" 755 <"deploy/debian/$script"
	done
	echo /etc/phloem/phloem.yml | put DEBIAN/conffiles
	(cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum) | put DEBIAN/md5sums
	{
		printf 'Package: phloem\nVersion: %s\nArchitecture: %s\n' "$(debian_version "$3")" "$arch"
		find "$root/etc" "$root/usr" -type f -printf '%s\n' | awk '{ size += int(($1 + 1023) / 1024) } END { print "Installed-Size:", size }'
		cat deploy/debian/control
	} | put DEBIAN/control
	chmod -R u=rwX,go=rX,a-s "$root"
	find "$root" -exec touch --no-dereference --date="@$4" {} +
	SOURCE_DATE_EPOCH=$4 dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$5" >/dev/null
}
