package localjoins

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"strconv"
	"strings"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/mcast"
)

// The files of /proc/net that list the groups of each interface, and the sources that sockets name for them.
const igmp, igmp6, mcfilter, mcfilter6 = "igmp", "igmp6", "mcfilter", "mcfilter6"

type membership struct {
	index int
	mcast.Join
}

// parse takes the text of each file by its name. Those do not give a group's filter mode. It is taken
// to be wanted from every source unless one source is named by all its sockets, since Linux filters for each socket anyway.
func parse(files map[string]string) map[membership]bool {
	all, sockets := map[membership]bool{}, map[membership]int{}
	addGroup := func(index int, group netip.Addr, users string) {
		if group.IsMulticast() && groupaddr.IsRoutable(group) {
			m := membership{index, mcast.Join{Group: group}}
			all[m], sockets[m] = true, number(users)
		}
	}
	index := 0
	for line := range strings.Lines(files[igmp]) {
		if f := strings.Fields(line); len(f) > 1 && line[0] != '\t' {
			index = number(f[0])
		} else if len(f) > 1 {
			word, _ := strconv.ParseUint(f[0], 16, 32) // which has the address's bytes in memory
			addGroup(index, netip.AddrFrom4([4]byte(binary.NativeEndian.AppendUint32(nil, uint32(word)))), f[1])
		}
	}
	for line := range strings.Lines(files[igmp6]) {
		if f := strings.Fields(line); len(f) > 3 {
			addGroup(number(f[0]), address(f[2]), f[3])
		}
	}
	for line := range strings.Lines(files[mcfilter] + files[mcfilter6]) {
		f := strings.Fields(line)
		if len(f) < 6 {
			continue
		}
		group, including := membership{number(f[0]), mcast.Join{Group: address(f[2])}}, number(f[4])
		if users, known := sockets[group]; known && including > 0 {
			if all[membership{group.index, mcast.Join{Group: group.Group, Source: address(f[3])}}] = true; including >= users {
				delete(all, group)
			}
		}
	}
	return all
}

func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

func address(text string) netip.Addr {
	bytes, _ := hex.DecodeString(strings.TrimPrefix(text, "0x"))
	addr, _ := netip.AddrFromSlice(bytes)
	return addr
}
