# shellcheck shell=bash
# Gets Debian's packages for the scripts that source this file. What they share is kept in $phloem_cache.

# shellcheck disable=SC2034 # for those scripts
phloem_cache=${XDG_CACHE_HOME:-${HOME:-}/.cache}/phloem

as_root() {
	if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

missing_packages() {
	local pair
	for pair in "$@"; do
		PATH=$PATH:/usr/sbin:/sbin command -v "${pair%=*}" >/dev/null || [[ $pair == /* && -e ${pair%=*} ]] || echo "${pair#*=}"
	done
}

# need COMMAND=PACKAGE... installs the package of each missing command, or file. Of several
# scripts that call it at once, the first installs and the rest wait.
need() {
	[[ -n $(missing_packages "$@") ]] || return 0
	(
		flock 9
		mapfile -t missing < <(missing_packages "$@")
		((${#missing[@]})) || exit 0
		if ! command -v apt-get >/dev/null; then
			echo "install these first: ${missing[*]}"
			exit 1
		fi
		echo "Installing ${missing[*]}"
		as_root apt-get update -qq &&
			as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
				-o DPkg::Lock::Timeout=600 "${missing[@]}" >/dev/null
	) >&2 9<"${BASH_SOURCE[0]}"
}

# need_stopped SERVICE COMMAND=PACKAGE is need for a package whose service Debian would start, now and at each boot.
need_stopped() {
	[[ -n $(missing_packages "$2") ]] || return 0
	local status=0 masked=false
	if command -v systemctl >/dev/null; then
		as_root systemctl --quiet mask "$1.service" && masked=true
	fi
	need "$2" || status=$?
	if $masked; then
		as_root systemctl --quiet unmask "$1.service"
		((status)) || as_root systemctl --quiet disable "$1.service"
	fi
	return $status
}

# debian_mirror prints the address from which this machine gets Debian, or $PHLOEM_DEBIAN_MIRROR.
debian_mirror() {
	local mirror=${PHLOEM_DEBIAN_MIRROR:-}
	# shellcheck disable=SC2016 # apt expands it
	listed() { apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 2>/dev/null | sed -n 1p; }
	[[ -n $mirror ]] || mirror=$(listed)
	[[ -n $mirror ]] || { as_root apt-get update -qq >&2 && mirror=$(listed); }
	if [[ -z $mirror ]]; then
		echo "apt knows no mirror of Debian; name one in PHLOEM_DEBIAN_MIRROR" >&2
		return 1
	fi
	echo "$mirror"
}

# apt_of RELEASE DIR COMMAND ARGUMENT... runs apt-get or apt-cache as if this machine were
# an empty one of that release. Its state is in DIR/apt, and it changes nothing else.
apt_of() {
	local state=$2/apt mirror keyring=/usr/share/keyrings/debian-archive-keyring.gpg
	local options=(-o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
		-o "Dir::Etc::SourceList=$state/sources.list" -o "Dir::Etc::SourceParts=$state/none"
		-o "Dir::Etc::Preferences=$state/none/preferences" -o "Dir::Etc::PreferencesParts=$state/none"
		-o APT::Default-Release= -o Acquire::Languages=none -o Debug::NoLocking=true -o "APT::Sandbox::User=$(id -un)")
	if [[ ! -e $state/status ]]; then
		need "$keyring=debian-archive-keyring" && mirror=$(debian_mirror) || return
		mkdir -p "$state"/{lists/partial,archives/partial,none}
		echo "deb [signed-by=$keyring] $mirror $1 main" >"$state/sources.list"
		: >"$state/status"
		apt-get "${options[@]}" update -qq --error-on=any || return
	fi
	"$3" "${options[@]}" "${@:4}"
}

# download_from RELEASE DIR PACKAGE... puts the packages' files, and those of all that they
# depend on, into DIR as NAME_VERSION_ARCH.deb. DIR is an absolute path.
download_from() {
	apt_of "$1" "$2" apt-get install -y -qq --download-only --no-install-recommends "${@:3}" >/dev/null &&
		mv "$2"/apt/archives/*.deb "$2"
}
