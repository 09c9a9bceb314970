package config

import (
	"strings"
	"testing"
)

func TestEachVRFHasItsOwnAddressesRangesAndRoutes(t *testing.T) {
	c, err := Parse("r.yml", []byte(`
dataplane: userspace
ipv6: true
vrfs:
  red:
    interfaces: {red: {address: 10.255.0.1/32}, eth1: {address: 10.0.0.1/24}}
    groups: [{range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}]
    routes: [{prefix: 10.9.0.0/16, via: 10.0.0.2}]
  blue:
    ipv6: false
    interfaces: {eth2: {address: 10.0.0.2/24}}
    groups: [{range: 239.0.0.0/8, mode: dense}]
`))
	if err != nil {
		t.Fatal(err)
	}
	if len(c.Interfaces)+len(c.Groups) > 0 || len(c.VRFs) != 2 || !c.HasVRFs {
		t.Fatalf("the top level is %+v", c)
	}
	red, blue := c.VRFs[0], c.VRFs[1]
	if red.Name != "red" || !red.IPv6 || red.Dataplane != "userspace" || red.Groups[0].Mode != "bidir" || len(red.Routes) != 1 {
		t.Errorf("red is %+v", red.Config)
	}
	if blue.Name != "blue" || blue.IPv6 || blue.Groups[0].Mode != "dense" || len(blue.Routes) != 0 {
		t.Errorf("blue is %+v", blue.Config)
	}
}

func TestAMistakeAboutVRFsSaysWhatToType(t *testing.T) {
	for text, want := range map[string]string{
		"vrfs: {}":                            `the key "interfaces" is missing`,
		"vrfs: [red]":                         `"key: value" pairs`,
		"vrfs: {red: }":                       `"red" needs its settings`,
		"vrfs: {red: {groups: []}}":           `vrfs.red: the key "interfaces" is missing`,
		"vrfs: {default: {interfaces: eth1}}": "belong at the top",
		`vrfs: {"r*": {interfaces: eth1}}`:    "not the name of one VRF's device",
		`vrfs: {"../x": {interfaces: eth1}}`:  "not an interface name",
		"vrfs: {red: {interfaces: [lo]}}":     `so write "red"`,

		"vrfs: {red: {interfaces: eth1, dataplane: ebpf}}":                                                `unknown key "dataplane"`,
		"vrfs: {red: {interfaces: eth1, vrfs: {}}}":                                                       `unknown key "vrfs"`,
		"vrfs: {red: {interfaces: eth1, groups: [{range: 239.0.0.0/8, mode: bidr}]}}":                     "vrfs.red.groups[0].mode",
		"interfaces: a\nbgp: {as: 1, socket: /s}\nvrfs: {red: {interfaces: b, bgp: {as: 1, socket: /s}}}": `the BGP socket "/s" is already on line 2`,
	} {
		if _, err := Parse("r.yml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngives %v, want %s", text, err, want)
		}
	}
}

func TestTheSchemaChecksAVRFLikeTheTop(t *testing.T) {
	_, validate := compileSchema(t)
	for text, valid := range map[string]bool{
		"vrfs: {red: {interfaces: [eth1], groups: [{range: 239.0.0.0/8, mode: dense}]}}": true,
		"vrfs: {red: {interfaces: [eth1], groups: [{range: 239.0.0.0/8, mode: dens}]}}":  false,
		"vrfs: {red: {interfaces: [eth1], dataplane: ebpf}}":                             false,
		"vrfs: {red: {groups: []}}": false,
	} {
		if err := validate(asJSON(t, text)); valid != (err == nil) {
			t.Errorf("%s\ngives %v", text, err)
		}
	}
}
