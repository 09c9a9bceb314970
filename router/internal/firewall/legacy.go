package firewall

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
)

// The socket options and layouts of linux/netfilter_ipv4/ip_tables.h.
const (
	getInfo, getEntries = 64, 65

	nameLen = 32
	// In struct ipt_getinfo: where the forward chain's first rule and its policy lie, and the size of all rules.
	infoFirst, infoPolicy, infoSize, infoLen = 44, 64, 80, 84
	// In struct ipt_get_entries, the rules follow the name and the size, aligned to eight bytes.
	entriesStart = nameLen + 8
	// A policy is a struct ipt_entry and a struct xt_standard_target.
	policyVerdict = 112 + 32
	verdictDrop   = 0xffffffff // -NF_DROP - 1
)

// legacyTables lists those that exist and have a forward chain. To ask for any other would create it.
func legacyTables() []string {
	names, err := os.ReadFile("/proc/net/ip_tables_names")
	return slices.DeleteFunc([]string{"filter", "mangle", "security"}, func(name string) bool {
		if errors.Is(err, os.ErrPermission) { // only root may read that, but the first use of a table loads its module
			_, err := os.Stat("/sys/module/iptable_" + name + "/initstate")
			return err != nil
		}
		return !slices.Contains(strings.Fields(string(names)), name)
	})
}

func readLegacy() (chains []Chain, err error) {
	for _, name := range legacyTables() {
		switch filters, failure := legacyFilters(name); {
		case failure != nil:
			err = errors.Join(err, fmt.Errorf("reading the table %s of iptables-legacy: %w", name, failure))
		case filters:
			chains = append(chains, Chain{Name: "iptables-legacy " + name + " FORWARD"})
		}
	}
	return chains, err
}

// legacyFilters reports whether a table's forward chain has rules, or drops by its policy.
func legacyFilters(name string) (bool, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, err
	}
	defer func() { _ = unix.Close(fd) }()
	info := make([]byte, infoLen)
	copy(info, name)
	if err := sockopt.Get(fd, unix.IPPROTO_IP, getInfo, info); err != nil {
		return false, err
	}
	word := binary.NativeEndian.Uint32
	policy, size := word(info[infoPolicy:]), word(info[infoSize:])
	if word(info[infoFirst:]) != policy {
		return true, nil
	}
	entries := make([]byte, entriesStart+int(size))
	copy(entries, name)
	binary.NativeEndian.PutUint32(entries[nameLen:], size)
	if err := sockopt.Get(fd, unix.IPPROTO_IP, getEntries, entries); err != nil {
		return false, err
	}
	verdict := entriesStart + int(policy) + policyVerdict
	return verdict+4 <= len(entries) && word(entries[verdict:]) == verdictDrop, nil
}
