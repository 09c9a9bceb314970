package rib

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/rib/internal/bgp"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// Reconfigure replaces the static routes and the BGP settings, or after an error
// neither. It ignores Restarting and Log. Routes and sessions that stay are not
// disturbed, except that another AS number or router ID ends every session, as does a
// socket on another file system.
func (r *RIB) Reconfigure(cfg Config) error {
	r.configuring.Lock()
	defer r.configuring.Unlock()
	changes, err := staticChanges(cfg.Static)
	if err == nil {
		err = r.reconfigureBGP(speakerConfig(cfg.BGP))
	}
	if err != nil {
		return err
	}
	r.edit(func(t *table.Table) { t.Apply(replacement(r.static, changes)) })
	r.static = changes
	return nil
}

func (r *RIB) reconfigureBGP(cfg *bgp.Config) error {
	old := r.speaker.Load()
	if old != nil && cfg != nil {
		if err := old.CheckNext(*cfg); err != nil {
			return err
		}
		if old.Reconfigure(*cfg) {
			r.bgp = cfg
			return nil
		}
	}
	if old != nil {
		if err := r.closeSpeaker(); err != nil {
			r.log.Warn("BGP did not stop cleanly", "error", err)
		}
		r.speaker.Store(nil)
		r.edit((*table.Table).ForgetBGP)
	}
	if err := r.startSpeaker(cfg, false); err != nil {
		return errors.Join(err, r.startSpeaker(r.bgp, false))
	}
	return nil
}

// startSpeaker starts none if cfg is nil.
func (r *RIB) startSpeaker(cfg *bgp.Config, restarting bool) error {
	if cfg != nil {
		speaker, err := bgp.New(*cfg, restarting, r.log, r.edit)
		if err == nil {
			err = speaker.Start()
		}
		if err != nil {
			return err
		}
		r.speaker.Store(speaker)
		speaker.LinksChanged() // for what happened while it started
	}
	r.bgp = cfg
	return nil
}

const staticPreference = 1

type staticKey struct {
	prefix netip.Prefix
	source table.Source
}

// replacement returns what turns the outcome of one call to staticChanges into that of another.
func replacement(before, after []table.Change) []table.Change {
	stays := map[staticKey]bool{}
	for _, c := range after {
		stays[staticKey{c.Prefix, c.Source}] = true
	}
	changes := slices.Clone(after)
	for _, c := range before {
		if !stays[staticKey{c.Prefix, c.Source}] {
			changes = append(changes, table.Change{Prefix: c.Prefix, Source: c.Source})
		}
	}
	return changes
}

// staticChanges returns what puts the routes into an empty table.
func staticChanges(routes []Static) ([]table.Change, error) {
	var changes []table.Change
	position := map[staticKey]int{}
	for _, r := range routes {
		if !r.Prefix.IsValid() || !r.Prefix.Addr().Is4() {
			return nil, fmt.Errorf("static route %s: the prefix must be IPv4", r.Prefix)
		}
		if !table.IsGateway(r.Via) {
			return nil, fmt.Errorf("static route %s: the next hop %s is not an IPv4 unicast address", r.Prefix, r.Via)
		}
		k := staticKey{r.Prefix.Masked(), table.FromStatic}
		if r.Multicast {
			k.source = table.FromMulticast
		}
		i, seen := position[k]
		if !seen {
			i = len(changes)
			position[k] = i
			changes = append(changes, table.Change{Prefix: k.prefix, Source: k.source})
		}
		changes[i].Routes = append(changes[i].Routes, table.Route{
			Origin: table.Static, Kind: table.Recursive, Gateway: r.Via, Preference: staticPreference, Metric: r.Metric,
		})
	}
	return changes, nil
}
