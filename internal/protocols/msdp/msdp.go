// Package msdp holds MSDP's settings, tables and sentences, and its TCP connections.
package msdp

import (
	"cmp"
	_ "embed" // for the schema
	"fmt"

	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/table"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
)

//go:embed schema.json
var schema string

// Protocol keeps its settings where it is told to. The anycast sets have to be read before them.
func Protocol(settings *Settings, anycast *[]mcast.AnycastRP) protocol.Protocol {
	return protocol.Protocol{
		Schema:    schema,
		Read:      func(top yamlfile.Mapping, _ setting.Ranges) { *settings = read(top.Get("msdp"), *anycast) },
		Configure: func(c *mcast.Config) { c.MSDP = settings.MSDP },
		Topic:     protocol.Topic{Name: status.MSDP, Tables: tables, Pages: pages, ByGroup: true},
		Explain:   describe,
		Open:      func(r protocol.Router) protocol.Service { return open(r, settings) },
	}
}

func pages(r *status.Report, f status.Filter, inLoop func(func(*mcast.Engine)) error) error {
	var page []status.SourceActive
	for last := (status.SourceActive{}); ; last = page[len(page)-1] {
		if err := inLoop(func(e *mcast.Engine) { page = e.MSDPCache(f.Groups, last) }); err != nil || len(page) == 0 {
			return err
		}
		r.MSDP.Cache = append(r.MSDP.Cache, page...)
	}
}

func tables(r status.Report) []table.Table {
	s := cmp.Or(r.MSDP, &status.MSDPState{})
	peers := table.Of("PEER SOURCE STATE UPTIME SAS MESH-GROUP FLAGS", s.Peers, func(p status.MSDPPeer) []any {
		return []any{p.Address, p.Source, p.State, p.Uptime, p.Cached, p.MeshGroup, table.List(table.Flags("default full", p.Default, p.Cached >= p.Limit))}
	})
	for _, p := range s.Peers {
		if p.Error != "" {
			peers.Notes = append(peers.Notes, "", fmt.Sprintf("There is no session with %s: %s.", p.Address, p.Error))
		}
	}
	return []table.Table{peers, table.Of("GROUP SOURCE RP PEER UPTIME EXPIRES", s.Cache, func(e status.SourceActive) []any {
		if e.Local {
			return []any{e.Group, e.Source, "local", nil, e.Uptime, nil}
		}
		return []any{e.Group, e.Source, e.RP, e.Peer, e.Uptime, e.Expires}
	})}
}
