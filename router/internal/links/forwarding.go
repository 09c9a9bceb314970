package links

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// EnableForwarding switches the kernel's unicast IPv4 forwarding on for good, as other programs may come
// to rely on it. It writes nothing if forwarding is on already, as a container may not be allowed to.
func EnableForwarding() error {
	const sysctl = "/proc/sys/net/ipv4/ip_forward"
	if before, err := readSysctl(sysctl); err != nil || before != "0" {
		return err
	}
	return writeSysctl(sysctl, "1")
}

// The values of accept_ra by which a link heeds router advertisements.
const unlessForwarding, always = "1", "2"

// EnableForwarding6 does the same for IPv6. Linux then drops the routes that it has from router
// advertisements, and ignores further ones, on every link whose accept_ra is not 2. So the links
// that heed them get that value first, as will later links. If that fails, forwarding stays off.
func EnableForwarding6() (err error) {
	if before, err := readSysctl(ipv6Sysctl("all", "forwarding")); err != nil || before != "0" {
		return err
	}
	if err := keepAdvertisements("default"); err != nil { // before the list is made, so that no new link is missed
		return err
	}
	folders, err := os.ReadDir(ipv6Sysctls)
	if err != nil {
		return err
	}
	for _, f := range folders {
		if f.Name() == "all" {
			continue
		}
		if err := unlessGone(keepAdvertisements(f.Name())); err != nil {
			return err
		}
	}
	// A link that heeds them no longer may still have such routes. It has the value only for this moment.
	for name := range linksWithAdvertisedRoutes() {
		sysctl := ipv6Sysctl(name, "accept_ra")
		if before, failure := readSysctl(sysctl); failure == nil && before != always {
			if err := unlessGone(writeSysctl(sysctl, always)); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, unlessGone(writeSysctl(sysctl, before))) }()
		}
	}
	return writeSysctl(ipv6Sysctl("all", "forwarding"), "1")
}

func keepAdvertisements(link string) error {
	accepts, err := readSysctl(ipv6Sysctl(link, "accept_ra"))
	if err != nil || accepts != unlessForwarding {
		return err
	}
	if forwards, err := readSysctl(ipv6Sysctl(link, "forwarding")); err != nil || forwards != "0" {
		return err
	}
	return writeSysctl(ipv6Sysctl(link, "accept_ra"), always)
}

// linksWithAdvertisedRoutes reads /proc, as netlink does not tell the kernel's own from those of a program.
func linksWithAdvertisedRoutes() map[string]bool {
	const flagsField, linkField = 8, 9
	table, _ := os.ReadFile("/proc/net/ipv6_route") // a system that hides it has no known route
	names := map[string]bool{}
	for line := range strings.Lines(string(table)) {
		if fields := strings.Fields(line); len(fields) > linkField {
			if flags, _ := strconv.ParseUint(fields[flagsField], 16, 32); flags&unix.RTF_ADDRCONF != 0 {
				names[fields[linkField]] = true
			}
		}
	}
	return names
}

func unlessGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

const ipv6Sysctls = "/proc/sys/net/ipv6/conf"

func ipv6Sysctl(link, name string) string { return filepath.Join(ipv6Sysctls, link, name) }

func readSysctl(path string) (string, error) {
	value, err := os.ReadFile(path)
	return strings.TrimSpace(string(value)), err
}

func writeSysctl(path, value string) error { return os.WriteFile(path, []byte(value), 0) }
