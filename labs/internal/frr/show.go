package frr

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
)

const maxAnswer = 64 << 20

// A Router is the folder with one node's sockets.
type Router string

func (r Router) socket(daemon string) string { return filepath.Join(string(r), daemon+".vty") }

// Ask gives a daemon one command, as vtysh does, and returns what it printed.
func (r Router) Ask(ctx context.Context, daemon, command string) ([]byte, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", r.socket(daemon))
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if daemon == bfdd { // which shows nothing before that
		if _, err := converse(conn, daemon, "enable"); err != nil {
			return nil, err
		}
	}
	return converse(conn, daemon, command)
}

// converse ends a command with a zero byte. Its answer ends with three and a status.
func converse(conn io.ReadWriter, daemon, command string) (text []byte, err error) {
	var end [3]byte
	reader := bufio.NewReader(io.LimitReader(conn, maxAnswer))
	if _, err = io.WriteString(conn, command+"\x00"); err == nil {
		text, err = reader.ReadBytes(0)
	}
	if err == nil {
		_, err = io.ReadFull(reader, end[:])
	}
	if err != nil {
		return nil, fmt.Errorf("asking %s %q: %w", daemon, command, err)
	}
	// A daemon that has yet to be configured answers "{}" with a warning.
	if text = bytes.TrimSpace(text[:len(text)-1]); end[2] != 0 && string(text) != "{}" {
		return nil, fmt.Errorf("%s refused %q: %.200q", daemon, command, text)
	}
	return text, nil
}

// Version returns the release that a daemon says it is.
func (r Router) Version(ctx context.Context, daemon string) (string, error) {
	text, err := r.Ask(ctx, daemon, "show version")
	if err != nil {
		return "", err
	}
	if words := strings.Fields(string(text)); len(words) > 1 {
		return words[1], nil
	}
	return "", fmt.Errorf("%s gives its version as %q", daemon, text)
}

// Show answers as a Phloem router would, with those fields that a lab's
// conditions read and FRR knows. A family is left out unless its daemon has been started.
func (r Router) Show(ctx context.Context, q control.Query) (status.Report, error) {
	running := slices.DeleteFunc([]string{PIMD, PIM6D}, func(daemon string) bool {
		_, err := os.Stat(r.socket(daemon))
		return errors.Is(err, fs.ErrNotExist)
	})
	return show(func(daemon, command string) ([]byte, error) { return r.Ask(ctx, daemon, command) }, q, running)
}

// A family has the words in which the commands of IPv4 and IPv6 differ.
type family struct {
	daemon, ip, bgp string
	// register is the interface through which the kernel hands packets to the daemon.
	register string
	// anyGroup is source-specific.
	anyGroup string
}

var families = []family{{PIMD, "ip", "ipv4", "pimreg", "232.0.0.1"}, {PIM6D, "ipv6", "ipv6", "pim6reg", "ff3e::1"}}

func show(ask func(daemon, command string) ([]byte, error), q control.Query, running []string) (status.Report, error) {
	s := &session{ask: ask}
	var answer status.Report
	if q.Topic == status.BFD {
		answer.BFD = s.bfd()
		return answer, s.err
	}
	for _, s.family = range families {
		if q.Topic != status.BGP && !slices.Contains(running, s.daemon) {
			continue
		}
		switch q.Topic {
		case status.Interfaces:
			answer.Interfaces = s.addInterfaces(answer.Interfaces)
		case status.Neighbors:
			answer.Neighbors = append(answer.Neighbors, s.neighbors()...)
		case status.BGP:
			answer.BGP = s.addPeers(answer.BGP)
		case status.RPF:
			if PIMOf(q.Address) == s.daemon {
				answer.RPF = []status.Path{s.path(q.Address)}
			}
		case status.RP:
			answer.RP = append(answer.RP, s.mappings()...)
		case status.BSR:
			answer.BSR = append(answer.BSR, s.bootstrap())
		case status.MSDP:
			if s.daemon == PIMD {
				answer.MSDP = s.msdp()
			}
		case status.Routes:
			answer.Routes = append(answer.Routes, s.routes()...)
		case status.Asserts:
			if s.daemon == PIMD { // pim6d has no such table
				answer.Asserts = s.asserts()
			}
		default:
			s.err = fmt.Errorf("FRR cannot be asked about %q", q.Topic)
		}
	}
	return answer, s.err
}

// A session keeps its first error, and gets empty answers after it.
type session struct {
	family
	ask func(daemon, command string) ([]byte, error)
	err error
}

func (s *session) show(what string) string { return "show " + s.ip + " " + what }

func (s *session) text(daemon, command string) string {
	var text []byte
	if s.err == nil {
		text, s.err = s.ask(daemon, command)
	}
	return string(text)
}

func (s *session) json(daemon, command string, into any) {
	if text := s.text(daemon, command+" json"); s.err == nil {
		if err := json.Unmarshal([]byte(text), into); err != nil {
			s.err = fmt.Errorf("reading the answer to %q: %w", command, err)
		}
	}
}

func keys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

// address returns the zero Addr for FRR's "*", "0.0.0.0" and "::".
func address(text string) netip.Addr {
	if a, err := netip.ParseAddr(text); err == nil && !a.IsUnspecified() {
		return a
	}
	return netip.Addr{}
}

func single(text string) netip.Prefix { return netip.PrefixFrom(address(text), address(text).BitLen()) }

// bfd covers both families.
func (s *session) bfd() *status.BFDState {
	var peers []struct{ Peer, Interface, Status string }
	s.json(bfdd, "show bfd peers", &peers)
	state := &status.BFDState{}
	for _, p := range peers {
		state.Sessions = append(state.Sessions, status.BFDSession{Interface: p.Interface, Peer: address(p.Peer), State: p.Status})
	}
	return state
}

// addInterfaces puts the family's part into the rows that there are.
func (s *session) addInterfaces(rows []status.Interface) []status.Interface {
	var all map[string]struct{ State, Address, PIMDesignatedRouter string }
	s.json(s.daemon, s.show("pim interface"), &all)
	for _, name := range keys(all) {
		i := slices.IndexFunc(rows, func(row status.Interface) bool { return row.Name == name })
		if i < 0 {
			i, rows = len(rows), append(rows, status.Interface{Name: name, State: "not configured"})
		}
		row, one := &rows[i], all[name]
		if row.Addresses = append(row.Addresses, single(one.Address)); s.daemon == PIM6D {
			row.IPv6 = &status.InterfaceIPv6{State: one.State, DR: address(one.PIMDesignatedRouter)}
		} else {
			row.State, row.DR = one.State, address(one.PIMDesignatedRouter)
		}
	}
	return rows
}

func (s *session) neighbors() (rows []status.Neighbor) {
	var all map[string]map[string]struct{}
	s.json(s.daemon, s.show("pim neighbor"), &all)
	for _, device := range keys(all) {
		for _, neighbor := range keys(all[device]) {
			rows = append(rows, status.Neighbor{Interface: device, Address: address(neighbor)})
		}
	}
	return rows
}

// addPeers leaves out a session that is there already, for another family.
func (s *session) addPeers(rows []status.Peer) []status.Peer {
	var summary struct {
		Peers map[string]struct{ State string }
	}
	s.json(BGPD, "show bgp "+s.bgp+" unicast summary", &summary)
	for _, peer := range keys(summary.Peers) {
		row := status.Peer{Address: address(peer), State: strings.ToLower(summary.Peers[peer].State)}
		if !row.Address.IsValid() || !slices.ContainsFunc(rows, func(other status.Peer) bool { return other.Address == row.Address }) {
			rows = append(rows, row)
		}
	}
	return rows
}

// nexthopLine is the part of the answer that releases have in common.
var nexthopLine = regexp.MustCompile(`Nexthop (\S+) Interface (\S+)`)

// path asks pimd and not zebra, since pimd also wants a neighbour at the next
// hop. The answer has no JSON form, and the group matters only to ECMP.
func (s *session) path(to netip.Addr) status.Path {
	text := s.text(s.daemon, s.show(fmt.Sprintf("pim nexthop-lookup %s %s", to, s.anyGroup)))
	p := status.Path{Address: to}
	found := nexthopLine.FindStringSubmatch(text)
	if found == nil {
		p.Reason = text
		return p
	}
	if p.Reachable, p.Interface = true, found[2]; address(found[1]) != to {
		p.NextHop = address(found[1])
	}
	return p
}

func (s *session) mappings() (rows []status.Mapping) {
	var all map[string][]struct {
		// Group is absent where a prefix list stands for the ranges.
		Group             netip.Prefix
		OutboundInterface string
	}
	s.json(s.daemon, s.show("pim rp-info"), &all)
	for _, rp := range keys(all) {
		for _, m := range all[rp] {
			reachable := m.OutboundInterface != "" && m.OutboundInterface != "Unknown"
			rows = append(rows, status.Mapping{Range: m.Group, Mode: "sparse", RP: address(rp), Active: reachable})
		}
	}
	return rows
}

func (s *session) bootstrap() status.Bootstrap {
	var b struct{ BSR string }
	s.json(s.daemon, s.show("pim bsr"), &b)
	row := status.Bootstrap{BSR: address(b.BSR)}
	if s.daemon == PIM6D {
		row.Family = "ipv6"
	}
	return row
}

var (
	registerStates = map[string]string{"RegJoined": "join", "RegJoinPend": "join-pending", "RegPrune": "prune"}
	// trees goes by the SPT bit, which FRR sets long after it has changed trees.
	trees = map[int]string{1: "source"}
)

// routes leaves out what the kernel has not been given, and the register interface.
func (s *session) routes() (rows []status.Route) {
	var entries map[string]map[string]struct {
		Installed int
		IIF       string
		OIL       map[string]struct{}
	}
	var upstreams map[string]map[string]struct {
		RegState string
		SPTBit   int
	}
	s.json(s.daemon, s.show("mroute"), &entries)
	s.json(s.daemon, s.show("pim upstream"), &upstreams)
	for _, group := range keys(entries) {
		for _, source := range keys(entries[group]) {
			if e := entries[group][source]; e.Installed != 0 {
				delete(e.OIL, s.register)
				rows = append(rows, status.Route{
					Group: single(group), Source: address(source), Upstream: e.IIF, Out: keys(e.OIL),
					Tree:     trees[upstreams[group][source].SPTBit],
					Register: registerStates[upstreams[group][source].RegState],
				})
			}
		}
	}
	return rows
}

// asserts reads a table that has no JSON form. Its columns are interface,
// address, source, group, state, winner and two times.
func (s *session) asserts() (rows []status.Assert) {
	for line := range strings.Lines(s.text(s.daemon, s.show("pim assert"))) {
		if f := strings.Fields(line); len(f) > 5 && (f[4] == "WINNER" || f[4] == "LOSER") {
			rows = append(rows, status.Assert{
				Interface: f[0], Source: address(f[2]), Group: address(f[3]), State: strings.ToLower(f[4]), Winner: address(f[5]),
			})
		}
	}
	return rows
}
