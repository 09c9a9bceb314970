package topology

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

// WrittenAddresses lists those that the node's commands and configurations give it. It passes over what it cannot read.
func (n *Node) WrittenAddresses() (all []Address) {
	add := func(device string, p netip.Prefix) {
		if a := (Address{device, p}); p.IsValid() && !slices.Contains(all, a) {
			all = append(all, a)
		}
	}
	for _, c := range n.Exec {
		if c.Verb == ipcmd.AddAddress {
			add(c.Device, c.Prefix)
		}
	}
	if file, err := yamlfile.Parse(n.ConfigName, n.Config); err == nil && n.Software == Phloem {
		phloemAddresses(file.Root(), add)
		for _, vrf := range entries(under(file.Root(), "vrfs")) {
			phloemAddresses(vrf.Value, add)
		}
	}
	if n.FRR != nil {
		frrAddresses(string(n.FRR.Text), add)
	}
	return all
}

func entries(at yamlfile.Node) []yamlfile.Entry {
	if !at.IsMapping() {
		return nil
	}
	return at.Entries()
}

func under(at yamlfile.Node, key string) (value yamlfile.Node) {
	for _, entry := range entries(at) {
		if entry.Name == key {
			return entry.Value
		}
	}
	return value
}

func phloemAddresses(config yamlfile.Node, add func(device string, p netip.Prefix)) {
	for _, device := range entries(under(config, "interfaces")) {
		for _, item := range under(device.Value, "address").OneOrList() {
			text, _ := item.Text()
			p, _ := netip.ParsePrefix(text)
			add(device.Name, p)
		}
	}
}

func frrAddresses(config string, add func(device string, p netip.Prefix)) {
	var device string
	for line := range strings.Lines(config) {
		switch words := strings.Fields(line); {
		case len(words) >= 2 && words[0] == "interface":
			device = words[1]
		case len(words) >= 3 && (words[0] == "ip" || words[0] == "ipv6") && words[1] == "address":
			p, _ := netip.ParsePrefix(words[2])
			add(device, p)
		}
	}
}
