package firewall

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/nlattr"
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

var families = map[byte]string{unix.NFPROTO_INET: "inet", unix.NFPROTO_IPV4: "ip", unix.NFPROTO_IPV6: "ip6", unix.NFPROTO_NETDEV: "netdev"}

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
	err := ask(conn, unix.NFT_MSG_GETGEN, 0, func(_ byte, a nlattr.Value) { generation = number(a.Get(unix.NFTA_GEN_ID)) })
	if err != nil || generation == r.generation {
		return err
	}
	dormant := map[table]bool{}
	err = ask(conn, unix.NFT_MSG_GETTABLE, netlink.Dump, func(family byte, a nlattr.Value) {
		dormant[table{family, a.Get(unix.NFTA_TABLE_NAME).String()}] = number(a.Get(unix.NFTA_TABLE_FLAGS))&unix.NFT_TABLE_F_DORMANT != 0
	})
	if err != nil {
		return err
	}
	var chains []Chain
	err = ask(conn, unix.NFT_MSG_GETCHAIN, netlink.Dump, func(family byte, a nlattr.Value) {
		if t := (table{family, a.Get(unix.NFTA_CHAIN_TABLE).String()}); matters(family, a) && !dormant[t] {
			name := fmt.Sprintf("nftables %s %s %s", families[family], t.name, a.Get(unix.NFTA_CHAIN_NAME))
			chains = append(chains, Chain{name, devicesOf(a.Get(unix.NFTA_CHAIN_HOOK)), family})
		}
	})
	if err == nil {
		r.nft, r.generation = chains, generation
	}
	return err
}

func ask(conn *netlink.Conn, kind netlink.HeaderType, flags netlink.HeaderFlags, each func(family byte, a nlattr.Value)) error {
	answers, err := conn.Execute(netlink.Message{
		Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | kind, Flags: netlink.Request | flags},
		Data:   make([]byte, headerLen),
	})
	for _, m := range answers {
		if len(m.Data) >= headerLen {
			each(m.Data[0], m.Data[headerLen:])
		}
	}
	return err
}

// number reads one of netfilter's, which are in network byte order.
func number(v nlattr.Value) uint32 { return binary.BigEndian.Uint32(nl.Uint32Attr(v.Uint32())) }

func matters(family byte, chain nlattr.Value) bool {
	hook, policy := chain.Get(unix.NFTA_CHAIN_HOOK), chain.Get(unix.NFTA_CHAIN_POLICY)
	rules := number(chain.Get(unix.NFTA_CHAIN_USE)) // and the jumps to it, of which a chain with a hook has none
	drops, at := policy != nil && number(policy) == policyDrop, number(hook.Get(unix.NFTA_HOOK_HOOKNUM))
	switch {
	case hook == nil || rules == 0 && !drops || families[family] == "":
		return false
	case family == unix.NFPROTO_NETDEV || at == inetIngress:
		return len(devicesOf(hook)) > 0
	}
	return at == unix.NF_INET_FORWARD
}

func devicesOf(hook nlattr.Value) (devices []string) {
	if only := hook.Get(unix.NFTA_HOOK_DEV); only != nil {
		devices = append(devices, only.String())
	}
	for kind, value := range hook.Get(hookDevices).All {
		name := value.String()
		if kind == devicePrefix {
			name += "*"
		}
		devices = append(devices, name)
	}
	return devices
}
