// Package support gathers what a bug report needs into one archive. It takes the configuration from
// the router, which hides the passwords, and never reads the file.
package support

import (
	"archive/tar"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
)

// A Request says what to gather.
type Request struct {
	Socket, Version string
	// Groups are to be explained.
	Groups []netip.Addr
	// Timeout bounds each part.
	Timeout time.Duration
}

type archive struct {
	Request
	files   *tar.Writer
	missing []string
	// isHung is set once the router has let a part time out, after which its loop is not asked again.
	isHung bool
	err    error
}

// Write makes a compressed tar file. It goes on without a part that it cannot get, and returns why for each.
func Write(ctx context.Context, w io.Writer, r Request) (missing []string, err error) {
	compressed := gzip.NewWriter(w)
	a := &archive{Request: r, files: tar.NewWriter(compressed)}
	a.put("version.txt", []byte(r.Version+"\n"))
	a.addRouter(ctx)
	a.addSystem(ctx)
	if len(a.missing) > 0 {
		a.put("missing.txt", []byte(strings.Join(a.missing, "\n")+"\n"))
	}
	return a.missing, errors.Join(ctx.Err(), a.err, a.files.Close(), compressed.Close())
}

func (a *archive) put(name string, contents []byte) {
	if a.err == nil {
		a.err = a.files.WriteHeader(&tar.Header{Name: "phloem-support/" + name, Mode: 0o600, Size: int64(len(contents)), ModTime: time.Now()})
	}
	if a.err == nil {
		_, a.err = a.files.Write(contents)
	}
}

func (a *archive) add(ctx context.Context, name string, get func(context.Context) ([]byte, error)) error {
	ctx, cancel := context.WithTimeout(ctx, a.Timeout)
	defer cancel()
	contents, err := get(ctx)
	if err != nil {
		a.missing = append(a.missing, fmt.Sprintf("%s: %v", name, err))
	} else {
		a.put(name, contents)
	}
	return err
}

func (a *archive) addJSON(ctx context.Context, name string, ask func(context.Context) (any, error)) {
	err := a.add(ctx, name+".json", func(ctx context.Context) ([]byte, error) {
		if a.isHung {
			return nil, errors.New("not asked, as the router has stopped answering")
		}
		answer, err := ask(ctx)
		if err != nil {
			return nil, err
		}
		return json.MarshalIndent(answer, "", "  ")
	})
	a.isHung = a.isHung || errors.Is(err, context.DeadlineExceeded)
}

// addRouter starts with what does not need the router's loop, and tells most if that hangs.
func (a *archive) addRouter(ctx context.Context) {
	fetch := func(name, path, query string) error {
		return a.add(ctx, name, func(ctx context.Context) ([]byte, error) {
			return control.Fetch(ctx, a.Socket, url.URL{Path: path, RawQuery: query})
		})
	}
	if fetch("goroutines.txt", "/debug/pprof/goroutine", "debug=1") != nil {
		return
	}
	_, _ = fetch("heap.pprof", "/debug/pprof/heap", ""), fetch("log.txt", "/v1/log", "") // each has noted its failure
	_ = a.add(ctx, "config.yml", func(ctx context.Context) ([]byte, error) {
		report, err := control.Show(ctx, a.Socket, control.Query{Topic: status.Config})
		if err != nil || report.Config == nil {
			return nil, err
		}
		return []byte(report.Config.Text), nil
	})
	var vrfs status.Report
	a.addJSON(ctx, "vrfs", func(ctx context.Context) (_ any, err error) {
		vrfs, err = control.Show(ctx, a.Socket, control.Query{Topic: status.VRFs})
		return vrfs, err
	})
	a.addVRF(ctx, "show/", "")
	for _, v := range vrfs.VRFs[min(1, len(vrfs.VRFs)):] { // after the default one
		if v.State == status.VRFUp {
			a.addVRF(ctx, "show-"+url.PathEscape(v.Name)+"/", v.Name)
		}
	}
}

func (a *archive) addVRF(ctx context.Context, folder, vrf string) {
	for _, topic := range protocols.Topics() {
		if topic != status.VRFs && topic != status.Config {
			a.addJSON(ctx, folder+string(topic), func(ctx context.Context) (any, error) {
				return control.Show(ctx, a.Socket, control.Query{Topic: topic, VRF: vrf})
			})
		}
	}
	for _, group := range a.Groups {
		a.addJSON(ctx, folder+"explain-"+strings.ReplaceAll(group.String(), ":", "_"), func(ctx context.Context) (any, error) {
			return control.ExplainIn(ctx, a.Socket, vrf, group, netip.Addr{})
		})
	}
}

// addSystem leaves out the firewall and the keys of tunnels.
func (a *archive) addSystem(ctx context.Context) {
	for _, path := range []string{"/proc/version", "/proc/net/igmp", "/proc/net/dev_mcast", "/proc/net/softnet_stat"} {
		_ = a.add(ctx, "system/"+filepath.Base(path)+".txt", func(context.Context) ([]byte, error) { return os.ReadFile(path) })
	}
	for _, line := range []string{"ip -s address", "ip rule", "ip -4 route show table all", "ip -6 route show table all", "ip neighbor", "ip netconf", "tc -s qdisc"} {
		words := strings.Fields(line)
		_ = a.add(ctx, "system/"+strings.Join(words, "_")+".txt", func(ctx context.Context) ([]byte, error) {
			return exec.CommandContext(ctx, words[0], words[1:]...).Output()
		})
	}
}
