"""Run a shell command under Debian's own kernel, on a clock that counts instructions.

python -m tools.guest.vm OUT COMMAND [FOLDER...]

The guest has netem, cake, fq_codel, PIE, tc's policer, WireGuard and every congestion control.
Its time advances a nanosecond an instruction and skips idle waits, so a busy host cannot disturb a
packet's timing, and several guests can run at once. It has no network device: its hosts are the
namespaces that COMMAND makes. It sees /usr, /etc and each FOLDER read-only, and writes to OUT as
/out. Reading those for the first time takes guest time, so warm up before measuring, and capture
to /tmp.

Needs Debian's qemu-system-x86, busybox-static, cpio and kmod, and neither root nor KVM.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CACHE = Path(tempfile.gettempdir(), "nettimer-guest-kernel")
# Keep the processor model: with `-cpu max`, nettimer crashed in the guest.
_QEMU = """qemu-system-x86_64 -accel tcg -icount shift=0,sleep=off -rtc clock=vm -cpu Westmere
    -m 1024 -nographic -nic none -monitor none -no-reboot"""
_BOOT = "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off tsc=reliable nowatchdog"
INIT = """#!/busybox sh
for each in proc:/proc sysfs:/sys devtmpfs:/dev tmpfs:/tmp tmpfs:/run; do
    /busybox mkdir -p ${each#*:}; /busybox mount -t ${each%:*} none ${each#*:}
done
for module in /boot/*.ko; do /busybox insmod $module; done
share() { /busybox mkdir -p $2; /busybox mount -t 9p -o trans=virtio,msize=512000,cache=$3 $1 $2; }
share usr /usr loose; share etc /etc loose; share kernel /kernel loose; share out /out mmap
for each in bin sbin lib lib64; do /busybox ln -s usr/$each /$each; done
/busybox mkdir -p /var/tmp /root; /busybox ln -s /run /var/run; /busybox ln -s /proc/self/fd /dev/fd
printf '#!/bin/sh\\nexec /sbin/modprobe -d /kernel "$@"\\n' >/modprobe; /busybox chmod +x /modprobe
echo /modprobe >/proc/sys/kernel/modprobe
export PATH=/usr/sbin:/usr/bin HOME=/root; cd /out; . /out/.command; echo $? >/out/.status
/busybox sync; /busybox reboot -f
"""


def shell(command: str, folder: Path) -> str:
    return subprocess.run(
        command, shell=True, cwd=folder, check=True, capture_output=True, text=True
    ).stdout


def kernel() -> Path:
    """Debian's current kernel, unpacked, with a start-up image that mounts the host's folders."""
    if not CACHE.exists():
        built = Path(tempfile.mkdtemp())
        package = re.findall(
            r"linux-image-\d\S+", shell("apt-cache depends linux-image-amd64", built)
        )[0]
        version = package.removeprefix("linux-image-")
        shell(f"apt-get download {package} && dpkg-deb -x *.deb . && rm *.deb", built)
        shell(f"/sbin/depmod -b . {version}", built)
        (boot := built / "image/boot").mkdir(parents=True)
        needed = shell(f"/sbin/modprobe -d . -S {version} -aD virtio_pci 9pnet_virtio 9p", built)
        for number, module in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", needed))):
            shutil.copy(built / module, boot / f"{number:02}.ko")
        shutil.copy("/bin/busybox", built / "image")
        (built / "image/init").write_text(INIT)
        shell("chmod +x init && find . | cpio -o -H newc >../initrd", built / "image")
        shell("cp boot/vmlinuz* vmlinuz", built)
        built.chmod(0o755)
        built.rename(CACHE)
    return CACHE


def run(out: Path, command: str, *folders: Path, timeout_s: float = 3000) -> int:
    """The command's exit status. Its output goes to ours."""
    home, extra = kernel(), {f"extra{n}": folder.resolve() for n, folder in enumerate(folders)}
    out.mkdir(parents=True, exist_ok=True)
    mounts = "".join(
        f"share {tag} {shlex.quote(str(folder))} loose\n" for tag, folder in extra.items()
    )
    (out / ".command").write_text(f"{mounts}/bin/bash -c {shlex.quote(command)}\n")
    shares = [f"local,path={out.resolve()},mount_tag=out,security_model=none"]
    shares += [
        f"local,path={folder},mount_tag={tag},security_model=none,readonly=on,multidevs=remap"
        for tag, folder in {"usr": "/usr", "etc": "/etc", "kernel": home, **extra}.items()
    ]
    subprocess.run(
        [*_QEMU.split(), "-kernel", home / "vmlinuz", "-initrd", home / "initrd", "-append", _BOOT,
         *(word for share in shares for word in ("-virtfs", share))],
        stdin=subprocess.DEVNULL, timeout=timeout_s, check=True,
    )  # fmt: skip
    (out / ".command").unlink()
    status = int((out / ".status").read_text())
    (out / ".status").unlink()
    return status


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    sys.exit(run(Path(sys.argv[1]), sys.argv[2], *map(Path, sys.argv[3:])))
