package router

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router/internal/urd"
)

// An interception is the router's side of URD.
type interception struct {
	server *urd.Server
	rows   []status.Interception // of the running ports that enable it
	// checkAt is when to try again what failed, and to put back what another program has
	// removed: systemd-networkd deletes the routing rules that it does not know.
	checkAt time.Duration
}

func (r *router) openURD() {
	if err := urd.Sweep(); err != nil {
		r.log.Warn("could not remove the URD rules of a router that crashed", "error", err)
	}
	r.urd = interception{server: urd.New(r.submitURD), checkAt: mcast.Never}
	r.undo = append(r.undo, r.urd.server.Close)
}

func (r *router) submitURD(ctx context.Context, request urd.Request) (member bool, refusal string, err error) {
	err = r.inLoop(ctx, func() error {
		member, refusal = r.engine.ReceiveURD(request)
		return nil
	})
	return member, refusal, err
}

// followURD brings interception in line with the ports and the configuration.
func (r *router) followURD() {
	var links []urd.Link
	for _, index := range slices.Sorted(maps.Keys(r.ports)) {
		if p := r.ports[index]; p.running && !p.link.Loopback && p.config != nil && p.config.Settings.URD {
			links = append(links, p.urdLink())
		}
	}
	rows, err := r.urd.server.Sync(links, r.config.URD.WithDefaults())
	if err != nil {
		r.limited.Warn("could not remove URD's rules", "error", err)
	}
	for _, row := range rows {
		r.noteInterception(row)
	}
	if r.urd.rows, r.urd.checkAt = rows, mcast.Never; len(links) > 0 || err != nil {
		r.urd.checkAt = r.now() + retryInterval
	}
}

func (p *port) urdLink() urd.Link {
	link := urd.Link{Index: p.link.Index, Name: p.link.Name}
	for _, network := range slices.Concat(p.link.Addresses, p.link.Peers) {
		onlyUs := network.IsSingleIP() && slices.Contains(p.link.Addresses, network)
		if !onlyUs && !slices.Contains(link.Networks, network.Masked()) {
			link.Networks = append(link.Networks, network.Masked())
		}
	}
	return link
}

// noteInterception tells of a row unless it is no news.
func (r *router) noteInterception(row status.Interception) {
	switch {
	case slices.ContainsFunc(r.urd.rows, func(old status.Interception) bool {
		return old.Interface == row.Interface && old.Error == row.Error && old.Port == row.Port
	}):
	case row.Error != "":
		r.events.Error("cannot intercept URD requests", "interface", row.Interface, "port", row.Port, "error", row.Error)
		r.observe(status.Event{Kind: status.URDFailed, Interface: row.Interface, Reason: row.Error})
	default:
		r.events.Info("intercepting URD requests", "interface", row.Interface, "port", row.Port, "listener", row.Listener)
		r.observe(status.Event{Kind: status.URDIntercepting, Interface: row.Interface, Reason: "its listener and its rules are in place"})
	}
}

// interceptions lists every interface that enables URD, as it is now.
func (r *router) interceptions() []status.Interception {
	r.followURD()
	rows := append([]status.Interception{}, r.urd.rows...)
	for _, i := range r.interfaces(r.engine.Report(status.Interfaces).Interfaces) {
		c, configured := r.config.Match(i.Name)
		if !configured || !c.Settings.URD || slices.ContainsFunc(rows, func(row status.Interception) bool { return row.Interface == i.Name }) {
			continue
		}
		row := status.Interception{Interface: i.Name, State: "down", Port: int(r.config.URD.WithDefaults().Port)}
		if i.State == "up" {
			row.State, row.Error = "failed", "a loopback has no hosts"
		}
		rows = append(rows, row)
	}
	slices.SortFunc(rows, func(a, b status.Interception) int { return cmp.Compare(a.Interface, b.Interface) })
	return rows
}
