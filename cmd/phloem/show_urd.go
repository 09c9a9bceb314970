package main

import (
	"fmt"

	"github.com/phloem-router/phloem/internal/status"
)

func urdTables(s *status.URDState) []grid {
	links := gridOf(table("INTERFACE STATE PORT CONNECTIONS HOSTS", s.Interfaces, func(i status.Interception) []any {
		return []any{i.Interface, i.State, i.Port, i.Connections, list(i.Networks)}
	}))
	for _, i := range s.Interfaces {
		if i.Error != "" {
			links.notes = append(links.notes, "", fmt.Sprintf("URD has failed on %s: %s", i.Interface, i.Error))
		} else if i.Listener != 0 && i.Listener != i.Port {
			links.notes = append(links.notes, "", fmt.Sprintf("The router may not bind port %d, so nftables hands the connections on %s to port %d.", i.Port, i.Interface, i.Listener))
		}
	}
	return []grid{links, gridOf(table("INTERFACE GROUP SOURCE HOST STATE EXPIRES", s.Channels, func(c status.Channel) []any {
		return []any{c.Interface, c.Group, c.Source, c.Host, c.State, c.Expires}
	}))}
}
