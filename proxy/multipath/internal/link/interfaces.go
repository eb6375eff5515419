package link

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// An Interface is the state of one of the machine's network interfaces.
type Interface struct {
	Name         string
	Up, Loopback bool
	// Prefixes holds its addresses, without link-local ones.
	Prefixes []netip.Prefix
}

// Usable reports whether the interface could carry a connection.
func (i Interface) Usable() bool { return i.Up && len(i.Prefixes) > 0 }

// Holds reports whether addr is an address of the interface. A loopback interface holds its whole prefix.
func (i Interface) Holds(addr netip.Addr) bool {
	return slices.ContainsFunc(i.Prefixes, func(p netip.Prefix) bool {
		return p.Addr() == addr || addr.IsLoopback() && p.Contains(addr)
	})
}

// Interfaces lists the machine's interfaces.
func Interfaces() ([]Interface, error) {
	devices, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var list []Interface
	for _, device := range devices {
		const working = net.FlagUp | net.FlagRunning
		i := Interface{Name: device.Name, Up: device.Flags&working == working, Loopback: device.Flags&net.FlagLoopback != 0}
		addrs, _ := device.Addrs() // It may have vanished since it was listed.
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil && !prefix.Addr().IsLinkLocalUnicast() {
				i.Prefixes = append(i.Prefixes, prefix)
			}
		}
		list = append(list, i)
	}
	return list, nil
}

// IsLocal reports whether addr belongs to this machine.
func IsLocal(addr netip.Addr) bool {
	list, _ := Interfaces()
	return slices.ContainsFunc(list, func(i Interface) bool { return i.Holds(addr) })
}

var (
	meteredNames   = []string{"usb", "rndis", "ww", "rmnet", "ccmni", "ppp", "bnep", "pdp_ip", "cellular", "mobile"}
	meteredDrivers = []string{"rndis_host", "ipheth", "qmi_wwan", "cdc_mbim", "huawei_cdc_ncm"}
)

// LooksMetered guesses from its name and driver whether an interface is a modem or a tethered phone.
func LooksMetered(name string) bool {
	if slices.ContainsFunc(meteredNames, func(prefix string) bool { return strings.HasPrefix(strings.ToLower(name), prefix) }) {
		return true
	}
	driver, err := os.Readlink(filepath.Join("/sys/class/net", name, "device/driver"))
	return err == nil && slices.Contains(meteredDrivers, filepath.Base(driver))
}

// FilterWarning describes strict reverse-path filtering on an interface, or is
// "". Linux then drops replies that come in on any link but the default one.
func FilterWarning(name string) string {
	setting := func(scope string) string {
		value, _ := os.ReadFile(filepath.Join("/proc/sys/net/ipv4/conf", scope, "rp_filter"))
		return strings.TrimSpace(string(value))
	}
	if name == "" || name == "lo" || max(setting("all"), setting(name)) != "1" { // The higher of the two applies.
		return ""
	}
	return "strict reverse-path filtering can drop its replies; relax it with: sysctl -w net/ipv4/conf/" + name + "/rp_filter=2"
}
