// Package config turns the router's configuration file into checked values.
//
// It looks only at the file, never at the system, so a file can be checked on
// any machine. docs/reference/configuration.md describes the format, and every file that
// one release accepts must mean the same to all later ones.
package config

import (
	_ "embed" // for Schema
	"net/netip"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
)

// Config is a valid configuration with its defaults filled in.
type Config struct {
	// Interfaces are in the order of the file. There is at least one.
	Interfaces []Interface
	Routes     []rib.Static
	// BGP is nil for a router that does not speak it. Its Socket is empty
	// unless the file names one.
	BGP    *rib.BGP
	Groups []mcast.Range
	// Sparse has zero, which stands for the default, where the file is silent.
	Sparse  mcast.Sparse
	SSMMaps []mcast.SSMMap
	Dense   mcast.Dense  `json:",omitzero"`
	CBT     mcast.CBT    `json:",omitzero"`
	Nimpim  mcast.Nimpim `json:",omitzero"`
	URD     URD          `json:",omitzero"`
	// CandidateBSR is nil for a router that does not stand for election.
	CandidateBSR               *mcast.CandidateBSR
	CandidateRPs               []mcast.CandidateRP
	DraftTransition, OldRouter bool
	// Limits has zero, which stands for the default, where the file is silent.
	Limits    mcast.Limits
	Registers mcast.RegisterFilter
	// DefaultBGPSocket is for whoever fills in a BGP.Socket that the file left empty.
	DefaultBGPSocket bool `json:"-"`
	// AbruptRestart switches BGP's graceful restart off for this router's own routes.
	AbruptRestart bool
	// Dataplane is "auto", "ebpf" or "userspace".
	Dataplane string
	// Metrics is the zero AddrPort unless they are served. It stays out of the digest by which
	// a router knows whether its predecessor routed alike.
	Metrics netip.AddrPort `json:"-"`
}

// Schema describes the format to editors.
//
//go:embed schema.json
var Schema string

// The keys of each mapping in the file.
var (
	topKeys         = []string{"interfaces", "routes", "bgp", "groups", "sparse", "dense", "cbt", "nimpim", "urd", "ssm-map", "bsr", "transition", "old-router", "limits", "registers", "dataplane", "metrics"}
	interfaceKeys   = []string{"address", "dr-priority", "hello-interval", "join-prune-interval", "propagation-delay", "override-interval", "bsr-border", "ump-hello", "igmp", "join", "neighbors", "boundary", "cbt", "nimpim", "urd"}
	igmpKeys        = []string{"version", "robustness", "query-interval", "query-response-interval", "last-member-query-interval"}
	ruleKeys        = []string{"action", "source", "group", "direction"}
	joinKeys        = []string{"group", "source"}
	routeKeys       = []string{"prefix", "via", "metric", "multicast"}
	bgpKeys         = []string{"as", "router-id", "networks", "socket", "graceful-restart", "neighbors"}
	neighborKeys    = []string{"address", "as", "hold-time", "password", "max-prefixes"}
	groupKeys       = []string{"range", "mode", "rp"}
	sparseKeys      = []string{"spt-switch", "keepalive", "register-suppression"}
	denseKeys       = []string{"state-refresh", "refresh-interval", "prune-hold-time", "source-lifetime"}
	ssmMapKeys      = []string{"range", "sources"}
	bsrKeys         = []string{"candidate", "rp"}
	candidateKeys   = []string{"address", "priority", "hash-mask-length", "interval"}
	limitKeys       = []string{"groups", "sources", "memberships", "neighbors", "rps", "control-rate"}
	metricsKeys     = []string{"listen"}
	registerKeys    = []string{"from", "sources"}
	candidateRPKeys = []string{"address", "ranges", "mode", "priority", "interval"}
)

// Load reads a configuration file. Its error has one line for each mistake.
func Load(path string) (*Config, error) {
	file, err := yamlfile.Load(path)
	if err != nil {
		return nil, err
	}
	return read(file)
}

// Parse is like Load for a file's contents. Errors give name as the file's name.
func Parse(name string, data []byte) (*Config, error) {
	file, err := yamlfile.Parse(name, data)
	if err != nil {
		return nil, err
	}
	return read(file)
}

// A reader holds what later sections of a file are checked against.
type reader struct {
	// owners maps each configured address to an interface that has it.
	owners map[netip.Addr]string
	// networks holds the line of each interface address that is not a /32.
	networks firstLines[netip.Prefix]
	// ssm holds a line of each range with the mode ssm.
	ssm map[netip.Prefix]int
	// ssmKnown is false if a range was invalid, since that one may have been
	// meant to make any group source-specific.
	ssmKnown bool
}

func read(file *yamlfile.File) (*Config, error) {
	top := file.Root().Mapping(topKeys...)
	r := reader{owners: map[netip.Addr]string{}, networks: firstLines[netip.Prefix]{}, ssm: map[netip.Prefix]int{}}
	c := &Config{Dataplane: "auto"}
	c.Groups = r.groups(top.Get("groups"))
	c.Sparse = readSparse(top.Get("sparse").Mapping(sparseKeys...))
	c.Dense = readDense(top.Get("dense").Mapping(denseKeys...))
	c.CBT, c.Nimpim = r.cbt(top.Get("cbt"), c.Groups), r.nimpim(top.Get("nimpim"), c.Groups)
	c.URD = readURD(top.Get("urd"))
	c.SSMMaps = r.ssmMaps(top.Get("ssm-map"))
	bsr := top.Get("bsr").Mapping(bsrKeys...)
	c.CandidateBSR, c.CandidateRPs = candidateBSR(bsr.Get("candidate")), r.candidateRPs(bsr.Get("rp"))
	c.Interfaces = r.interfaces(top.Require("interfaces"))
	c.Routes = r.routes(top.Get("routes"))
	c.BGP, c.AbruptRestart = r.bgp(top.Get("bgp"))
	transition, _ := top.Get("transition").Choice("a kind of transition", "auto", "draft")
	c.DraftTransition = transition == "draft"
	c.Limits = readLimits(top.Get("limits").Mapping(limitKeys...))
	c.Registers = readRegisters(top.Get("registers").Mapping(registerKeys...))
	c.Metrics = listenAddress(top.Get("metrics").Mapping(metricsKeys...).Get("listen"))
	c.OldRouter, _ = top.Get("old-router").Bool()
	if v, ok := top.Get("dataplane").Choice("a data plane", "auto", "ebpf", "userspace"); ok {
		c.Dataplane = v
	}
	if err := file.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

// firstLines remembers where each thing was first written.
type firstLines[K comparable] map[K]int

// add records an error at n if key has been added before.
func (f firstLines[K]) add(key K, n yamlfile.Node, what string) {
	if line, ok := f[key]; ok {
		n.Errorf("%s is already on line %d", what, line)
		return
	}
	f[key] = n.Line()
}
