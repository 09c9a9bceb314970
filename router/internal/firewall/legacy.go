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

// The socket options and layouts of linux/netfilter_ipv4/ip_tables.h, which ip6_tables.h shares.
const (
	getInfo, getEntries = 64, 65

	nameLen = 32
	// In struct ipt_getinfo: where the forward chain's first rule and its policy lie, and the size of all rules.
	infoFirst, infoPolicy, infoSize, infoLen = 44, 64, 80, 84
	// In struct ipt_get_entries, the rules follow the name and the size, aligned to eight bytes.
	entriesStart = nameLen + 8
	// A policy is an entry and a struct xt_standard_target, in which this is the verdict's place.
	targetVerdict = 32
	verdictDrop   = 0xffffffff // -NF_DROP - 1
)

// A legacy firewall is that of one family.
type legacy struct {
	prefix        string // of its names
	family        byte
	domain, level int
	entryLen      int // of a struct ipt_entry or ip6t_entry
}

var (
	iptables  = legacy{"ip", unix.NFPROTO_IPV4, unix.AF_INET, unix.IPPROTO_IP, 112}
	ip6tables = legacy{"ip6", unix.NFPROTO_IPV6, unix.AF_INET6, unix.IPPROTO_IPV6, 168}
)

// tables lists those that exist and have a forward chain. To ask for any other would create it.
func (l legacy) tables() []string {
	names, err := os.ReadFile("/proc/net/" + l.prefix + "_tables_names")
	return slices.DeleteFunc([]string{"filter", "mangle", "security"}, func(name string) bool {
		if errors.Is(err, os.ErrPermission) { // only root may read that, but the first use of a table loads its module
			_, err := os.Stat("/sys/module/" + l.prefix + "table_" + name + "/initstate")
			return err != nil
		}
		return !slices.Contains(strings.Fields(string(names)), name)
	})
}

func (l legacy) read() (chains []Chain, err error) {
	for _, name := range l.tables() {
		switch filters, failure := l.filters(name); {
		case failure != nil:
			err = errors.Join(err, fmt.Errorf("reading the table %s of %stables-legacy: %w", name, l.prefix, failure))
		case filters:
			chains = append(chains, Chain{Name: l.prefix + "tables-legacy " + name + " FORWARD", family: l.family})
		}
	}
	return chains, err
}

// filters reports whether a table's forward chain has rules, or drops by its policy.
func (l legacy) filters(name string) (bool, error) {
	fd, err := unix.Socket(l.domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, err
	}
	defer func() { _ = unix.Close(fd) }()
	info := make([]byte, infoLen)
	copy(info, name)
	if err := sockopt.Get(fd, l.level, getInfo, info); err != nil {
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
	if err := sockopt.Get(fd, l.level, getEntries, entries); err != nil {
		return false, err
	}
	verdict := entriesStart + int(policy) + l.entryLen + targetVerdict
	return verdict+4 <= len(entries) && word(entries[verdict:]) == verdictDrop, nil
}
