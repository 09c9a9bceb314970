package firewall

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// The package nftables is of no use here: it decodes neither a chain's devices nor its number of rules.

const (
	headerLen = 4 // struct nfgenmsg, which starts with the family
	patience  = 5 * time.Second

	// These are missing from package unix.
	hookDevices  = 4 // NFTA_HOOK_DEVS
	devicePrefix = 2 // NFTA_DEVICE_PREFIX
	inetIngress  = 5 // NF_INET_INGRESS
	policyDrop   = 0 // NF_DROP
)

var families = map[byte]string{unix.NFPROTO_INET: "inet", unix.NFPROTO_IPV4: "ip", unix.NFPROTO_NETDEV: "netdev"}

type table struct {
	family byte
	name   string
}

// readNftables lists the chains only after a change, since a host may have many thousands.
func (r *Reader) readNftables() error {
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if err == nil {
		err = errors.Join(conn.SetDeadline(time.Now().Add(patience)), r.refresh(conn), conn.Close())
	}
	if err == nil || errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EINVAL) { // a kernel without nftables
		return nil
	}
	return fmt.Errorf("reading nftables: %w", err)
}

func (r *Reader) refresh(conn *netlink.Conn) error {
	var generation uint32
	err := ask(conn, unix.NFT_MSG_GETGEN, 0, func(_ byte, a *netlink.AttributeDecoder) {
		for a.Next() {
			if a.Type() == unix.NFTA_GEN_ID {
				generation = a.Uint32()
			}
		}
	})
	if err != nil || generation == r.generation {
		return err
	}
	dormant := map[table]bool{}
	err = ask(conn, unix.NFT_MSG_GETTABLE, netlink.Dump, func(family byte, a *netlink.AttributeDecoder) {
		t, flags := table{family: family}, uint32(0)
		for a.Next() {
			switch a.Type() {
			case unix.NFTA_TABLE_NAME:
				t.name = a.String()
			case unix.NFTA_TABLE_FLAGS:
				flags = a.Uint32()
			}
		}
		dormant[t] = flags&unix.NFT_TABLE_F_DORMANT != 0
	})
	if err != nil {
		return err
	}
	var chains []Chain
	err = ask(conn, unix.NFT_MSG_GETCHAIN, netlink.Dump, func(family byte, a *netlink.AttributeDecoder) {
		if c := decodeChain(family, a); c.matters() && !dormant[c.table] {
			chains = append(chains, Chain{fmt.Sprintf("nftables %s %s %s", families[family], c.table.name, c.name), c.devices})
		}
	})
	if err == nil {
		r.nft, r.generation = chains, generation
	}
	return err
}

func ask(conn *netlink.Conn, kind netlink.HeaderType, flags netlink.HeaderFlags, each func(family byte, a *netlink.AttributeDecoder)) error {
	answers, err := conn.Execute(netlink.Message{
		Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | kind, Flags: netlink.Request | flags},
		Data:   make([]byte, headerLen),
	})
	if err != nil {
		return err
	}
	for _, m := range answers {
		if len(m.Data) < headerLen {
			continue
		}
		a, err := netlink.NewAttributeDecoder(m.Data[headerLen:])
		if err != nil {
			return err
		}
		a.ByteOrder = binary.BigEndian
		if each(m.Data[0], a); a.Err() != nil {
			return a.Err()
		}
	}
	return nil
}

type nftChain struct {
	table         table
	name          string
	hooked, drops bool
	hook, rules   uint32
	devices       []string
}

func (c nftChain) matters() bool {
	switch {
	case !c.hooked || c.rules == 0 && !c.drops || families[c.table.family] == "":
		return false
	case c.table.family == unix.NFPROTO_NETDEV || c.hook == inetIngress:
		return len(c.devices) > 0
	}
	return c.hook == unix.NF_INET_FORWARD
}

func decodeChain(family byte, a *netlink.AttributeDecoder) nftChain {
	c := nftChain{table: table{family: family}}
	for a.Next() {
		switch a.Type() {
		case unix.NFTA_CHAIN_TABLE:
			c.table.name = a.String()
		case unix.NFTA_CHAIN_NAME:
			c.name = a.String()
		case unix.NFTA_CHAIN_POLICY:
			c.drops = a.Uint32() == policyDrop
		case unix.NFTA_CHAIN_USE: // its rules and the jumps to it, of which a chain with a hook has none
			c.rules = a.Uint32()
		case unix.NFTA_CHAIN_HOOK:
			c.hooked = true
			a.Nested(c.decodeHook)
		}
	}
	return c
}

func (c *nftChain) decodeHook(a *netlink.AttributeDecoder) error {
	for a.Next() {
		switch a.Type() {
		case unix.NFTA_HOOK_HOOKNUM:
			c.hook = a.Uint32()
		case unix.NFTA_HOOK_DEV:
			c.devices = append(c.devices, a.String())
		case hookDevices:
			a.Nested(c.decodeDevices)
		}
	}
	return nil
}

func (c *nftChain) decodeDevices(a *netlink.AttributeDecoder) error {
	for a.Next() {
		name := a.String()
		if a.Type() == devicePrefix {
			name += "*"
		}
		c.devices = append(c.devices, name)
	}
	return nil
}
