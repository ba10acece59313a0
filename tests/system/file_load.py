"""Writes files in a guest without a pause, and knows afterwards what each must hold."""

from guest import Guest

# Round N fills file N % 8 with N and the seed, flushes it, and reads it back past the page cache. SIGTERM is
# answered slowly, with the folder in use and a last file that is not flushed.
WRITER = """cd "$1"
trap 'sleep $2; cat seed >last; exit' TERM
test -e seed || head -c 600k /dev/urandom | dd of=seed conv=fsync status=none
round=0
until test -e /run/load.stop; do
  round=$((round + 1))
  { echo $round; cat seed; } >/run/load.data
  dd if=/run/load.data of=new bs=1M conv=fsync status=none
  dd if=new bs=1M iflag=direct status=none | cmp - /run/load.data
  mv new file$((round % 8))
  echo $round >/run/load.next; mv /run/load.next /run/load.round
done
"""


class FileLoad:
    def __init__(self, guest: Guest, folder: str) -> None:
        self.guest = guest
        self.folder = folder
        guest.write("/run/load.sh", WRITER)
        guest.sh("rm -f /run/load.stop /run/load.status; echo 0 >/run/load.round")

    def start(self) -> "FileLoad":
        body = f"sh -e /run/load.sh {self.folder} 0; echo $? >/run/load.status"
        self.guest.sh(f"(set +e; {body}) >/dev/console 2>&1 &")
        return self.goes_on()

    def start_as_service(self, stop_seconds: int) -> "FileLoad":
        """systemd does not know that it uses the folder, as with a user's programs."""
        ended = "-p KillMode=mixed -p 'ExecStopPost=touch /run/load.status'"
        self.guest.sh(f"systemd-run {ended} sh -e /run/load.sh {self.folder} {stop_seconds}")
        return self.goes_on()

    def round(self) -> int:
        return int(self.guest.sh("test ! -e /run/load.status; cat /run/load.round"))

    def goes_on(self) -> "FileLoad":
        """Waits for a round that has begun after this call."""
        self.guest.until(f"test -e /run/load.status -o $(cat /run/load.round) -ge {self.round() + 2}")
        self.round()
        return self

    def strand_a_request(self, pid: str) -> None:
        """Freezes the process, until the kernel has sent a request that it has not answered."""
        self.guest.sh(f"kill -STOP {pid}; sleep 0.5")
        self.guest.until("grep -q '[1-9]' /sys/block/nbd0/inflight")

    def finish(self) -> int:
        """Gives the last round."""
        self.guest.sh("touch /run/load.stop")
        self.guest.until("test -s /run/load.status")
        assert self.guest.sh("cat /run/load.status") == "0"
        return int(self.guest.sh("cat /run/load.round"))


def check_files(guest: Guest, folder: str, last_round: int) -> None:
    """Each file is whole, and is from `last_round`, the seven before it, or a later one."""
    for number in range(max(1, last_round - 7), last_round + 1):
        file = f"{folder}/file{number % 8}"
        assert int(guest.sh(f"tail -n +2 {file} | cmp - {folder}/seed; head -n 1 {file}")) >= number
