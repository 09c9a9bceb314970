package config

import (
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/setting"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A VRF is the configuration of one, under the name of its device. It has no VRFs or Metrics.
type VRF struct {
	Name string
	*Config
}

// vrfKeys are the top's, but for those that concern the whole process.
var vrfKeys = slices.DeleteFunc(slices.Clone(topKeys), func(key string) bool { return key == "vrfs" || key == "dataplane" || key == "metrics" })

// readVRFs lets each inherit the data plane, and IPv6 if the top switches that on in so many words.
func readVRFs(top yamlfile.Mapping, c *Config) {
	c.HasVRFs = top.Get("vrfs").Exists()
	inheritsIPv6, _ := top.Get("ipv6").Bool()
	sockets := setting.FirstLines[string]{}
	if c.BGP != nil && c.BGP.Socket != "" {
		sockets.Add(c.BGP.Socket, top.Get("bgp"), "")
	}
	for _, e := range top.Get("vrfs").Entries() {
		checkVRFName(e)
		if !e.Value.Exists() {
			e.Key.Errorf(`%s needs its settings, such as {interfaces: [eth1, eth2]}`, yamlfile.Quote(e.Name))
			continue
		}
		m := e.Value.Mapping(vrfKeys...)
		v := VRF{e.Name, readRouting(m, m.Require("interfaces"), inheritsIPv6)}
		if i, listed := v.Match("lo"); listed && !i.IsGlob() {
			m.Get("interfaces").Errorf(`"lo" is always in the default VRF; a VRF's loopback is its own device, so write %s`, yamlfile.Quote(e.Name))
		}
		if v.BGP != nil && v.BGP.Socket != "" {
			sockets.Add(v.BGP.Socket, m.Get("bgp"), "the BGP socket "+yamlfile.Quote(v.BGP.Socket))
		}
		v.Dataplane, v.HasVRFs = c.Dataplane, true
		c.VRFs = append(c.VRFs, v)
	}
}

func checkVRFName(e yamlfile.Entry) {
	device := &Interface{Name: e.Name}
	switch quoted := yamlfile.Quote(e.Name); {
	case e.Name == vrf.Default:
		e.Key.Errorf(`the default VRF's settings belong at the top of the file, outside "vrfs"`)
	case device.IsGlob() || strings.ContainsAny(e.Name, ",{} "):
		e.Key.Errorf(`%s is not the name of one VRF's device; "ip vrf show" lists them`, quoted)
	default:
		checkName(e.Key, device)
	}
}
