package announce

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/controller/internal/settings"
	"github.com/vcsched/vcsched/internal/alert"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func many(kind alert.Kind, prefix string) (alerts []*pb.Alert) {
	for i := range 2 * maxNotices {
		alerts = append(alerts, kind.About(fmt.Sprint(prefix, i), "%01000d", i))
	}
	return alerts
}

func TestARouteThatTakesNothingCostsBoundedRoomAndKeepsOutNoNews(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		watch, notices := NewWatch([]string{"broken"}), map[string]*pb.Notice{}
		after := func(pause time.Duration, alerts []*pb.Alert, want int, id string) {
			t.Helper()
			time.Sleep(pause)
			watch.Update(notices, alerts, settings.Effective(nil))
			if len(notices) != want || id != "" && (!fires(notices[id]) || len(notices[id].Alert.Message) > maxMessage+3) {
				t.Fatalf("%d notices, not %d, and %q is %v", len(notices), want, id, notices[id])
			}
		}
		warnings := many(alert.PowerFailed, "h")
		after(time.Minute, warnings, maxNotices/2, "PowerFailed h0")
		after(time.Second, append(many(alert.VMLost, "a"), warnings...), maxNotices, "VMLost a0")
		after(time.Minute, many(alert.VMLost, "b"), maxNotices, "VMLost b0")
		after(time.Minute, nil, maxNotices, "")
		after(keepEnded, nil, 0, "")
	})
}

func TestAnEndIsOwedThoughTheStartWasTakenMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		watch, notices := NewWatch([]string{"slow"}), map[string]*pb.Notice{}
		time.Sleep(time.Minute)
		watch.Update(notices, []*pb.Alert{alert.HostDown.About("h1", "down")}, settings.Effective(nil))
		sending := Owed(notices, "slow", false)
		time.Sleep(time.Minute)
		watch.Update(notices, nil, settings.Effective(nil))
		Taken(notices, "slow", sending)
		if owed := Owed(notices, "slow", false); len(sending) != 1 || len(owed) != 1 || fires(owed[0]) {
			t.Errorf("after %v, it is owed %v", sending, owed)
		}
	})
}
