package rib_test

import "testing"

func TestABGPRouteNamesItsNeighbourAndTheEndsOfItsPath(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 3, "12", "23")
	r[3].addStub("lan", "10.3.0.1/24")
	openAll(t, r, configs)
	for address, want := range map[string]string{
		"10.3.0.9": "{10.0.12.2 10.0.12.2 2 3}", "10.0.12.2": "{invalid IP invalid IP 0 2}", "10.9.9.9": "{invalid IP invalid IP 0 0}",
	} {
		eventually(t, "the BGP route to "+address, want, func() (line string) {
			r[1].call("BGPRoute", addr(address), &line)
			return line
		})
	}
}
