package deploy_test

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// installRun runs a command in dir, with further environment, and returns its output.
func installRun(t *testing.T, dir string, env []string, command ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), env...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", strings.Join(command, " "), err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func installCheckout(t *testing.T) string {
	t.Helper()
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	return root
}

// installRunsLab requires that a binary needs no file around it, and leaves none.
func installRunsLab(t *testing.T, phloem string) {
	t.Helper()
	testenv.NeedRoot(t)
	empty := t.TempDir()
	if out := installRun(t, empty, nil, phloem, "lab", "run", "bidir"); !strings.Contains(out, "\nPASS bidir ") {
		t.Errorf("the lab did not pass:\n%s", out)
	}
	if left, err := os.ReadDir(empty); err != nil || len(left) > 0 {
		t.Errorf("the lab left %v in its folder (%v)", left, err)
	}
}

func TestInstallFromArchive(t *testing.T) {
	t.Parallel()
	testenv.NeedTool(t, "dpkg-deb")
	const version = "v1.2.3-test"
	name := "phloem-" + version + "-linux-" + runtime.GOARCH
	release := func(umask string) (dist, sums string) {
		dist = t.TempDir()
		installRun(t, dist, []string{"VERSION=" + version, "PHLOEM_DIST=.", "SOURCE_DATE_EPOCH=1700000000"},
			"sh", "-c", `umask "$0" && exec "$@"`, umask, filepath.Join(installCheckout(t), "scripts/release"), runtime.GOARCH)
		return dist, installRun(t, dist, nil, "cat", "SHA256SUMS")
	}
	dist, sums := release("077")
	if out := installRun(t, dist, nil, "sha256sum", "--check", "SHA256SUMS"); !strings.HasPrefix(out, name+".deb: ") || !strings.Contains(out, name+".tar.gz: ") {
		t.Fatalf("SHA256SUMS does not cover the package and the archive: %s", out)
	}
	installRun(t, dist, nil, "tar", "-xpzf", name+".tar.gz")
	tree := filepath.Join(dist, name)
	phloem := filepath.Join(tree, "phloem")

	t.Run("version", func(t *testing.T) {
		got := installRun(t, tree, nil, phloem, "--version")
		if !strings.HasPrefix(got, "phloem "+version+" (go") || !strings.HasSuffix(got, ", linux/"+runtime.GOARCH+")") {
			t.Errorf("--version printed %q", got)
		}
	})
	t.Run("contents", func(t *testing.T) {
		for file, want := range map[string]fs.FileMode{
			"phloem": 0o755, "phloem.8": 0o644, "LICENSE": 0o644, "README.md": 0o644, "docs/guides/install.md": 0o644,
			"deploy/phloem.service": 0o644, "deploy/monitoring": fs.ModeDir | 0o755,
			"labs/bidir/README.md": 0o644, "licenses/modules.txt": 0o644,
			"licenses/go/LICENSE": 0o644, "licenses/github.com/osrg/gobgp/v3/LICENSE": 0o644,
		} {
			if info, err := os.Stat(filepath.Join(tree, file)); err != nil {
				t.Error(err)
			} else if info.Mode() != want {
				t.Errorf("%s has mode %v, want %v", file, info.Mode(), want)
			}
		}
		installRun(t, tree, nil, phloem, "check", "deploy/phloem.yml")
	})
	t.Run("lab", func(t *testing.T) { installRunsLab(t, phloem) })
	t.Run("package", func(t *testing.T) { packageInstallsAndRoutes(t, filepath.Join(dist, name+".deb")) })
	t.Run("reproducible", func(t *testing.T) {
		if _, again := release("002"); again != sums {
			t.Errorf("two builds differ:\n%s\n%s", sums, again)
		}
	})
}

// TestInstallFromClone installs the last commit, so it also finds a file that
// the build needs and git does not have.
func TestInstallFromClone(t *testing.T) {
	t.Parallel()
	git, root := testenv.NeedTool(t, "git"), installCheckout(t)
	if _, err := os.Stat(filepath.Join(root, ".git")); err != nil {
		testenv.Missing(t, "needs a git checkout to clone: %v", err)
	}
	clone, bin := t.TempDir(), t.TempDir()
	installRun(t, clone, nil, git, "clone", "--quiet", "--depth=1", "--no-tags", "file://"+root, ".")
	commit := installRun(t, clone, nil, git, "rev-parse", "HEAD")[:12]
	installRun(t, clone, nil, git, "update-ref", "refs/tags/v0.99.0", "HEAD")
	// With -trimpath, Go's cache serves a build in any folder.
	installRun(t, clone, []string{"GOBIN=" + bin, "CGO_ENABLED=0", "GOFLAGS=-buildvcs=auto"},
		"go", "install", "-trimpath", "./cmd/phloem")
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	phloem := filepath.Join(bin, "phloem")
	if got, want := installRun(t, bin, nil, phloem, "--version"), "phloem v0.99.0 (commit "+commit+", go"; !strings.HasPrefix(got, want) {
		t.Errorf("--version printed %q, want it to begin %q", got, want)
	}
	t.Run("lab", func(t *testing.T) { installRunsLab(t, phloem) })
}

// TestInstallByModulePath serves the last commit as a module proxy would, and the other modules from Go's cache.
func TestInstallByModulePath(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip(`"scripts/test long" runs it`)
	}
	const module, version = "github.com/phloem-router/phloem", "v0.99.0"
	root, proxy, bin := installCheckout(t), t.TempDir(), t.TempDir()
	installRun(t, root, []string{"V=" + version, "AT=" + filepath.Join(proxy, module, "@v"), "M=" + module}, "sh", "-ec", `
		mkdir -p "$AT"; echo "$V" >"$AT/list"; echo "{\"Version\": \"$V\"}" >"$AT/$V.info"
		git show HEAD:go.mod >"$AT/$V.mod"; git archive --prefix="$M@$V/" --output="$AT/$V.zip" HEAD`)
	goEnv := func(name string) string { return installRun(t, root, nil, "go", "env", name) }
	installRun(t, bin, []string{
		"GOBIN=" + bin, "CGO_ENABLED=0", "GOFLAGS=-modcacherw", "GOSUMDB=off", "GOMODCACHE=" + t.TempDir(),
		"GOPROXY=file://" + proxy + ",file://" + goEnv("GOMODCACHE") + "/cache/download," + goEnv("GOPROXY"),
	}, filepath.Join(goEnv("GOROOT"), "bin/go"), "install", "-trimpath", module+"/cmd/phloem@"+version)
	phloem := filepath.Join(bin, "phloem")
	contains(t, installRun(t, bin, nil, phloem, "--version"), "phloem "+version)
	installRunsLab(t, phloem)
}

func TestReleaseRefusesBadInput(t *testing.T) {
	for _, c := range []struct{ version, arch, want string }{
		{"v1", "x86_64", `"x86_64" is not an architecture`},
		{"v1", "amd64 arm", "is not an architecture"},
		{"../v1", "amd64", "cannot be part of a file's name"},
		{"v1 -X a=b", "amd64", "cannot be part of a file's name"},
	} {
		dist := filepath.Join(t.TempDir(), "dist")
		cmd := exec.CommandContext(t.Context(), "../scripts/release", c.arch)
		cmd.Env = append(os.Environ(), "VERSION="+c.version, "PHLOEM_DIST="+dist)
		out, err := cmd.CombinedOutput()
		if cmd.ProcessState.ExitCode() != 2 || !strings.Contains(string(out), c.want) {
			t.Errorf("%q for %q: %v\n%s", c.version, c.arch, err, out)
		}
		if _, err := os.Stat(dist); err == nil {
			t.Errorf("%q for %q made the output folder", c.version, c.arch)
		}
	}
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	analyze := testenv.NeedTool(t, "systemd-analyze")
	unit, err := os.ReadFile("phloem.service")
	if err != nil {
		t.Fatal(err)
	}
	// systemd wants the unit's program to exist, but does not run it.
	standIn := testenv.NeedTool(t, "true")
	path := filepath.Join(t.TempDir(), "phloem.service")
	if err := os.WriteFile(path, []byte(strings.ReplaceAll(string(unit), "/usr/local/bin/phloem", standIn)), 0o644); err != nil {
		t.Fatal(err)
	}
	// An unknown key or value only earns a warning, which names the unit.
	out, err := exec.CommandContext(t.Context(), analyze, "verify", "--man=no", path).CombinedOutput()
	if err != nil || strings.Contains(string(out), "phloem.service") {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
	}
}
