// Package urd intercepts the HTTP requests in which hosts name the sources of a group (URL
// Rendezvous Directory). It acts in the process's network namespace.
//
// A routing rule for each attached network sends that network's connections to the URD port to a
// table in which every address is local. There a transparent listener, bound to the interface,
// accepts them. The data planes touch only multicast, so neither has a part in this.
package urd

import (
	"cmp"
	_ "embed" // for the schema
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to.
func Protocol(settings *Settings) protocol.Protocol {
	return protocol.Protocol{
		Schema:        schema,
		Read:          func(top yamlfile.Mapping, _ setting.Ranges) { *settings = read(top.Get("urd")) },
		ReadInterface: func(m yamlfile.Mapping, _ setting.Ranges, s *mcast.Settings) { s.URD, _ = m.Get("urd").Bool() },
		Topic:         protocol.Topic{Name: status.URD, Tables: tables, Narrow: narrow, ByGroup: true},
		Fixes:         map[string]string{"ssm-without-source": `Or set "urd: true" on the interface, and have an IGMPv1 or IGMPv2 host name the sources in a URL.`},
		Open:          func(r protocol.Router) protocol.Service { return open(r, settings) },
		Request:       protocol.Request{Key: "urd", Keys: []string{"server", "port", "answer"}, Read: readLabRequest},
	}
}

const defaultPort = 659

// Settings are those of the key urd. Zero stands for the default.
type Settings struct {
	Port uint16
	// Wait is how long a request waits for its report.
	Wait time.Duration
	// Timeout bounds one connection, and Connections those of one interface at a time.
	Timeout     time.Duration
	Connections int
}

// WithDefaults fills in what the file leaves out.
func (u Settings) WithDefaults() Settings {
	return Settings{
		Port: cmp.Or(u.Port, defaultPort), Wait: cmp.Or(u.Wait, 3*time.Minute),
		Timeout: cmp.Or(u.Timeout, 5*time.Second), Connections: cmp.Or(u.Connections, 64),
	}
}

func read(n yamlfile.Node) (u Settings) {
	if n.IsScalar() {
		n.Errorf(`this holds URD's port and bounds; to enable URD, write "urd: true" under an interface`)
		return u
	}
	m := n.Mapping("port", "wait", "timeout", "connections")
	// Linux's routing rules cannot name port 65535.
	u.Port = setting.Number[uint16](m.Get("port"), 1, 65534, 0)
	u.Connections = setting.Number(m.Get("connections"), 1, 1024, 0)
	u.Wait, _ = m.Get("wait").Duration(time.Second, time.Hour)
	u.Timeout, _ = m.Get("timeout").Duration(100*time.Millisecond, time.Minute)
	return u
}

func tables(r status.Report) []table.Table {
	s := cmp.Or(r.URD, &status.URDState{})
	links := table.Of("INTERFACE STATE PORT CONNECTIONS HOSTS", s.Interfaces, func(i status.Interception) []any {
		return []any{i.Interface, i.State, i.Port, i.Connections, table.List(i.Networks)}
	})
	for _, i := range s.Interfaces {
		if i.Error != "" {
			links.Notes = append(links.Notes, "", fmt.Sprintf("URD has failed on %s: %s", i.Interface, i.Error))
		} else if i.Listener != 0 && i.Listener != i.Port {
			links.Notes = append(links.Notes, "", fmt.Sprintf("The router may not bind port %d, so nftables hands the connections on %s to port %d.", i.Port, i.Interface, i.Listener))
		}
	}
	return []table.Table{links, table.Of("INTERFACE GROUP SOURCE HOST STATE EXPIRES", s.Channels, func(c status.Channel) []any {
		return []any{c.Interface, c.Group, c.Source, c.Host, c.State, c.Expires}
	})}
}

func narrow(r *status.Report, f status.Filter) {
	s := r.URD
	if s == nil {
		return
	}
	s.Interfaces = slices.DeleteFunc(s.Interfaces, func(i status.Interception) bool { return f.Elsewhere(i.Interface) })
	s.Channels = slices.DeleteFunc(s.Channels, func(c status.Channel) bool {
		return f.Elsewhere(c.Interface) || f.Outside(netip.PrefixFrom(c.Group, c.Group.BitLen()))
	})
}
