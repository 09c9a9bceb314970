package rib_test

import (
	"context"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/phloem-router/phloem/rib"
)

// withClient gives a configuration a socket, and returns a client that connects
// to it on first use.
func withClient(t *testing.T, cfg rib.Config) api.GobgpApiClient {
	t.Helper()
	cfg.BGP.Socket = filepath.Join(shortTempDir(t), "gobgp.sock")
	return dialClient(t, cfg.BGP.Socket)
}

func dialClient(t *testing.T, socket string) api.GobgpApiClient {
	t.Helper()
	conn, err := grpc.Dial("unix://"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true)), grpc.WithConnectParams(quickRetry))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return api.NewGobgpApiClient(conn)
}

var quickRetry = func() (p grpc.ConnectParams) {
	p.Backoff.BaseDelay, p.Backoff.MaxDelay, p.Backoff.Multiplier = 10*time.Millisecond, time.Second, 1.2
	p.MinConnectTimeout = patience
	return p
}()

// shortTempDir leaves the test's name out, for a socket's path has little room.
func shortTempDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "rib") //nolint:usetesting // See above.
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func path(t *testing.T, network, nextHop string, more ...bgp.PathAttributeInterface) *api.Path {
	t.Helper()
	p := prefix(network)
	attributes := append(more, bgp.NewPathAttributeOrigin(0), bgp.NewPathAttributeNextHop(nextHop)) //nolint:gocritic // more is not used again.
	made, err := apiutil.NewPath(bgp.NewIPAddrPrefix(uint8(p.Bits()), p.Addr().String()), false, attributes, time.Now())
	must(t, err)
	return made
}

func asPath(numbers ...uint32) bgp.PathAttributeInterface {
	return bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, numbers)})
}

func TestPathsAddedWithTheClientAreRanked(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, _ := mesh(t, 4, "12", "13", "14")
	configs := []rib.Config{
		1: speaker(1, "10.0.12.2 2", "10.0.13.3 3", "10.0.14.4 1"),
		speaker(2, "10.0.12.1 1"), speaker(3, "10.0.13.1 1"), speaker(1, "10.0.14.1 1"),
	}
	clients := []api.GobgpApiClient{2: withClient(t, configs[2]), withClient(t, configs[3]), withClient(t, configs[4])}
	openAll(t, r, configs)
	const network, self = "10.9.0.0/16", "0.0.0.0"
	med := bgp.NewPathAttributeMultiExitDisc
	for _, step := range []struct {
		why  string
		from int
		path *api.Path
		want string
	}{
		{"alone", 2, path(t, network, self, asPath(2)), "ebgp 20/2000000 r2:10.0.12.2"},
		{"shorter despite its MED", 3, path(t, network, self, med(4_000_000_000)), "ebgp 20/1999999 r3:10.0.13.3"},
		{"lower MED", 2, path(t, network, self, med(7)), "ebgp 20/1000007 r2:10.0.12.2"},
		{"the best has an unreachable next hop", 2, path(t, network, "192.0.2.1"), "ebgp 20/1999999 r3:10.0.13.3"},
		{"a third party's next hop", 2, path(t, network, "10.0.12.9"), "ebgp 20/1000000 r2:10.0.12.9"},
		{"replaced by a loop", 2, path(t, network, self, asPath(1)), "ebgp 20/1999999 r3:10.0.13.3"},
		{"local preference", 4, path(t, network, self, asPath(7, 8), bgp.NewPathAttributeLocalPref(200)), "ibgp 200/2000000 r4:10.0.14.4"},
	} {
		t.Log(step.why)
		_, err := clients[step.from].AddPath(t.Context(), &api.AddPathRequest{Path: step.path})
		must(t, err)
		r[1].expectRoute("10.9.0.1", network+" "+step.want)
	}
}

func TestTheClientDisablesAndEnablesANeighbor(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 2, "12")
	client := withClient(t, configs[1])
	openAll(t, r, configs)
	r[1].expectPeers("established")
	_, err := client.DisablePeer(t.Context(), &api.DisablePeerRequest{Address: "10.0.12.2"})
	must(t, err)
	r[1].expectPeers("idle")
	// The announcement shows that the speaker has had its turn since.
	r[1].addStub("lan", "10.1.0.1/24")
	eventually(t, "the announcement", "10.1.0.0/24", func() string {
		stream, err := client.ListPath(t.Context(), &api.ListPathRequest{
			Family:   &api.Family{Afi: api.Family_AFI_IP, Safi: api.Family_SAFI_UNICAST},
			Prefixes: []*api.TableLookupPrefix{{Prefix: "10.1.0.0/24"}},
		})
		must(t, err)
		reply, _ := stream.Recv()
		return reply.GetDestination().GetPrefix()
	})
	stream, err := client.ListPeer(t.Context(), &api.ListPeerRequest{})
	must(t, err)
	reply, err := stream.Recv()
	must(t, err)
	if state := reply.GetPeer().GetState().GetAdminState(); state != api.PeerState_DOWN {
		t.Fatalf("the disabled neighbour is %s", state)
	}
	_, err = client.EnablePeer(t.Context(), &api.EnablePeerRequest{Address: "10.0.12.2"})
	must(t, err)
	r[2].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/1000000 r1:10.0.12.1")
}

func TestAClientSocketThatIsDeletedComesBack(t *testing.T) {
	if !isolate(t) {
		return
	}
	n := newNode(t, "r")
	cfg := rib.Config{BGP: &rib.BGP{AS: 7, RouterID: addr("10.0.0.1"), Socket: filepath.Join(shortTempDir(t), "gobgp.sock")}}
	n.open(cfg)
	must(t, os.RemoveAll(filepath.Dir(cfg.BGP.Socket)))
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	answer, err := dialClient(t, cfg.BGP.Socket).GetBgp(ctx, &api.GetBgpRequest{})
	must(t, err)
	file, err := os.Stat(cfg.BGP.Socket)
	must(t, err)
	if answer.GetGlobal().GetAsn() != 7 || file.Mode() != fs.ModeSocket|0o600 {
		t.Errorf("got %v through a socket of the mode %s", answer, file.Mode())
	}
}

func TestTheClientSocketIsPrivateAndTakesOnlyAStaleOnesPlace(t *testing.T) {
	if !isolate(t) {
		return
	}
	dir := shortTempDir(t)
	open := func(name string) (*rib.RIB, error) {
		return rib.Open(rib.Config{BGP: &rib.BGP{AS: 1, Socket: filepath.Join(dir, name)}}, nil)
	}
	listen := func(name string) *net.UnixListener {
		l, err := net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(dir, name)})
		must(t, err)
		return l
	}
	live, stale := listen("live"), listen("stale")
	stale.SetUnlinkOnClose(false)
	must(t, stale.Close())
	must(t, os.WriteFile(filepath.Join(dir, "file"), nil, 0o600))
	for name, want := range map[string]string{
		"live": "another process", "file": "not a socket", "file/s": "not a directory",
		"a,b/s": "comma", strings.Repeat("x", 108): "longer than",
	} {
		if _, err := open(name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", name, err, want)
		}
	}
	must(t, live.Close())

	r, err := open("stale")
	must(t, err)
	file, err := os.Stat(filepath.Join(dir, "stale"))
	must(t, err)
	if file.Mode() != fs.ModeSocket|0o600 {
		t.Errorf("the socket's mode is %s", file.Mode())
	}
	must(t, r.Close())
	left, err := os.ReadDir(dir)
	must(t, err)
	if got := fmt.Sprint(left); got != "[- file]" {
		t.Errorf("left behind: %s", got)
	}
}
