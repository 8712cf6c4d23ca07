package listing

import (
	"fmt"
	"io"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/decide/capacity"
	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Capacity prints how many more VMs fit, what runs out, and the what-ifs.
func Capacity(w io.Writer, c *pb.GetCapacityResponse) error {
	table := terminal.NewTable(w)
	table.Row("Each VM:", fmt.Sprintf("%s of memory, and a need of %s cores", units.FormatSize(c.Footprint), decimal(c.Cpu)))
	if c.Limit == "" {
		table.Row("More that fit:", fmt.Sprintf("at least %d, %s", c.Fit, keeping(c.SpareHosts)))
	} else {
		table.Row("More that fit:", fmt.Sprintf("%d, %s", c.Fit, keeping(c.SpareHosts)))
		table.Row("The limit:", c.Limit+": "+c.Reason)
	}
	if c.FitAtFullYield < c.Fit {
		table.Row("CPU:", fmt.Sprintf("runs out first, after %d; with all %d the lowest yield is %s", c.FitAtFullYield, c.Fit, decimal(c.MinYield)))
	}
	for _, other := range c.WhatIfs {
		count := fmt.Sprint(other.Fit)
		if other.Overfull {
			count = "none, and the present VMs lack room " + keeping(other.SpareHosts)
		}
		switch other.Change {
		case capacity.AddHost:
			table.Row("With another "+other.Host+":", count)
		case capacity.RemoveHost:
			table.Row("Without "+other.Host+":", count)
		case capacity.SpareHosts:
			table.Row("W"+keeping(other.SpareHosts)[1:]+":", count)
		}
	}
	return table.Flush()
}

func keeping(spareHosts uint32) string {
	if spareHosts == 0 {
		return "without N+1"
	}
	return fmt.Sprint("with N+", spareHosts)
}
