package ipcmd

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

func (p *parser) ip() {
	if !p.skip("-4") {
		p.ipv6 = p.skip("-6")
	}
	object := p.keyword("address", "route", "rule", "link", "neighbour", "neighbor", "nexthop")
	if !p.more() { // it only prints
		p.rest()
		return
	}
	verb := p.keyword("add", "delete", "replace", "change", "append", "set", "flush", "show", "list")
	switch p.Verb = Verb(object + " " + strings.TrimSuffix(verb, "ete")); p.Verb {
	case AddAddress, DeleteAddress:
		p.address()
	case "address replace":
		p.Verb, p.delegated = AddAddress, true
		p.address()
	case AddRoute, ReplaceRoute, DeleteRoute:
		p.route()
	case AddLink:
		p.addLink()
	case SetLink:
		p.setLink()
	default:
		p.Verb = ""
		p.rest()
	}
}

// delegate leaves a command to ip for a word that only ip knows. The first such word must be among
// the others, so that a slip of the hand is found before anything is built.
func (p *parser) delegate(word, usual, others string) {
	if !p.delegated && !slices.Contains(strings.Fields(others), word) {
		p.fail(fmt.Errorf("%s is not supported here; use one of: %s", yamlfile.Quote(word), usual))
	}
	p.delegated = true
}

// prefix takes a bare address for a network of one, as ip does.
func (p *parser) prefix(word string) netip.Prefix {
	prefix, err := netip.ParsePrefix(word)
	if address, bad := netip.ParseAddr(word); bad == nil && address.Zone() == "" {
		prefix, err = netip.PrefixFrom(address, address.BitLen()), nil
	}
	if err != nil {
		p.fail(fmt.Errorf("%s is not an address with its length, such as 10.1.0.0/24", yamlfile.Quote(word)))
	}
	return prefix
}

func (p *parser) addr(what string) netip.Addr {
	word := p.next(what)
	address, err := netip.ParseAddr(word)
	if err != nil || address.Zone() != "" {
		p.fail(fmt.Errorf("%s is not an address", yamlfile.Quote(word)))
	}
	return address
}

// addressLike tells an address, sound or not, from a keyword.
func addressLike(word string) bool { return strings.ContainsAny(word, ".:") }

func (p *parser) address() {
	for p.more() {
		switch word := p.next(""); {
		case word == "dev":
			p.Device = p.device()
		case word == "nodad":
			p.NoDAD = true
		case addressLike(word) && !p.Prefix.IsValid():
			p.Prefix = p.prefix(word)
		default:
			p.delegate(word, "dev", "local peer brd broadcast anycast label scope metric proto valid_lft preferred_lft home optimistic mngtmpaddr noprefixroute autojoin")
		}
	}
	if !p.Prefix.IsValid() || p.Device == "" {
		p.fail(errors.New(`the command needs an address and "dev INTERFACE"`))
	}
}

func (p *parser) route() {
	var isDefault bool
	for first := true; first || p.more(); first = false {
		switch word := p.next("a destination"); {
		case word == "via" && !p.delegated && (!p.more() || !strings.HasPrefix(p.words[0], "inet")):
			p.Via = p.addr("a next hop")
		case word == "dev":
			p.Device = p.device()
		case word == "metric":
			p.Metric = p.number("a metric", 0, 1<<32-1)
		case first && word == "default":
			isDefault = true
		case first && addressLike(word):
			if p.Prefix = p.prefix(word); p.Prefix != p.Prefix.Masked() {
				p.fail(fmt.Errorf("%s is a host's address; its network is %s", p.Prefix, p.Prefix.Masked()))
			}
		default:
			p.delegate(word, "via, dev, metric", "to via from src table vrf tos proto protocol scope onlink nexthop nhid weight encap mtu advmss pref preference "+
				"priority realm initcwnd initrwnd unicast local broadcast multicast blackhole unreachable prohibit throw")
		}
	}
	if isDefault {
		if p.Prefix = netip.PrefixFrom(netip.IPv4Unspecified(), 0); p.ipv6 || p.Via.Is6() {
			p.Prefix = netip.PrefixFrom(netip.IPv6Unspecified(), 0)
		}
	}
	switch {
	case p.delegated:
	case !p.Prefix.IsValid():
		p.fail(errors.New(`the route needs a destination, or "default", before its other words`))
	case p.Verb != DeleteRoute && !p.Via.IsValid() && p.Device == "":
		p.fail(errors.New(`the route needs "via ADDRESS" or "dev INTERFACE"`))
	}
}

func (p *parser) setLink() {
	for p.more() {
		switch word := p.next(""); {
		case word == "up" || word == "down":
			p.State = word
		case word == "master":
			p.Master = p.device()
		case word == "mtu":
			p.MTU = p.number("an MTU", MinMTU, MaxMTU)
		case word == "address":
			if p.MAC = p.next("a MAC address"); !isMAC(p.MAC) {
				p.fail(fmt.Errorf("%s is not a MAC address, such as 02:00:00:00:00:01", yamlfile.Quote(p.MAC)))
			}
		case word == "dev":
			p.Device = p.device()
		case p.Device == "":
			p.Device = word
			p.fail(CheckDevice(word))
		default:
			p.delegate(word, "up, down, master, mtu, address", "nomaster vrf name alias type arp promisc allmulticast multicast dynamic carrier protodown "+
				"txqueuelen txqlen group broadcast brd addrgenmode gso_max_size gso_max_segs gro_max_size netns xdp xdpgeneric xdpdrv")
		}
	}
	if p.Device == "" || !p.delegated && p.State+p.Master+p.MAC == "" && p.MTU == 0 {
		p.fail(errors.New("the command needs an interface, and a setting such as up, down, master or mtu"))
	}
}

func isMAC(text string) bool {
	mac, err := net.ParseMAC(text)
	return err == nil && len(mac) == 6 && strings.Count(text, ":") == 5
}

// addLink carries out only a plain bridge or VXLAN link itself, but learns the names of all.
func (p *parser) addLink() {
	for p.more() && p.words[0] != "type" {
		switch word := p.next(""); {
		case word == "name" || word == "dev":
			p.Device = p.device()
		case slices.Contains([]string{"link", "address", "mtu", "txqueuelen", "index", "master"}, word):
			p.delegated = true
			p.next("a value")
		case p.Device == "" && word != "up":
			p.Device = word
			p.fail(CheckDevice(word))
		default:
			p.delegate(word, "name, link, type", "up numtxqueues numrxqueues broadcast group netns")
		}
	}
	p.keyword("type")
	switch p.Kind = p.next("a type of link"); p.Kind {
	case "bridge":
	case "vxlan":
		p.vxlan()
	default:
		p.delegated = true
	}
	for p.more() {
		switch word := p.next(""); word {
		case "mcast_snooping":
			p.NoSnooping = p.keyword("0", "1") == "0"
		case "peer":
			if p.delegated = true; p.skip("name") || p.more() && !addressLike(p.words[0]) {
				p.Peer = p.device()
			}
		default:
			p.delegated = true
		}
	}
	if p.Device == "" {
		p.fail(errors.New("the new link needs a name"))
	}
}
