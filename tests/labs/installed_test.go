package labs_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

// These name a user's own builds.
const frrEnv, pimdEnv = "PHLOEM_FRR", "PHLOEM_PIMD"

// tool returns the path of something that the scripts unpack.
func tool(t *testing.T, name string) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	if err != nil {
		t.Fatal(err)
	}
	return filepath.Join(cache, "phloem/tools", name)
}

// needProgram returns the absolute path of the first of the programs that exists.
func needProgram(t *testing.T, installer string, paths ...string) string {
	t.Helper()
	for _, path := range paths {
		if path, err := filepath.Abs(path); err == nil {
			if _, err := exec.LookPath(path); err == nil {
				return path
			}
		}
	}
	testenv.Missing(t, "needs one of %q, which %s installs", paths, installer)
	return ""
}

// needFRR returns the folder of the daemons that a lab will run.
func needFRR(t *testing.T) string {
	t.Helper()
	paths := []string{tool(t, "frr-trixie/usr/lib/frr/zebra"), "/usr/lib/frr/zebra"}
	if own := os.Getenv(frrEnv); own != "" {
		paths = []string{filepath.Join(own, "zebra")}
	}
	return filepath.Dir(needProgram(t, "scripts/install-frr", paths...))
}

func vtyshOf(t *testing.T, daemons string) string {
	t.Helper()
	return needProgram(t, "scripts/install-frr", daemons+"/vtysh", daemons+"/../bin/vtysh", daemons+"/../../bin/vtysh")
}

func needPimd(t *testing.T) {
	t.Helper()
	paths := []string{"/usr/sbin/pimd", tool(t, "pimd/usr/sbin/pimd")}
	if own := os.Getenv(pimdEnv); own != "" {
		paths = []string{own}
	}
	needProgram(t, "scripts/in-guest --install", paths...)
}

// kernelHas reports whether the kernel has one of the tables of multicast routing.
func kernelHas(table string) bool {
	_, err := os.Stat("/proc/self/net/" + table)
	return err == nil
}
