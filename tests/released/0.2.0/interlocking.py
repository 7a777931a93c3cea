import asyncio
import sys

from cbtc_ci_link.client import Client


async def main() -> None:
    async with Client("cbi/I.provider.sock", "config/a2-cbi.yaml") as link:
        for _ in range(100):
            link.publish("main", {"CBTC": {"signals": {"S4": {"aspect": "red"}}}})
            if link.latest("CBTC").receive["signals"]["LS1"]["aspect"] == "green":
                return print("LS1 is green")
            await asyncio.sleep(0.1)
        sys.exit(f"LS1 never cleared: {link.error}")


asyncio.run(main())
