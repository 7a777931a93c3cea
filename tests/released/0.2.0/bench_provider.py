import asyncio

from cbtc_ci_link.providers import Provider, Update


class Fixed(Provider):
    async def run(self) -> None:
        while True:
            self.port.publish("main", {"CBI": {"signals": {"LS1": {"aspect": self.port.options["aspect"]}}}})
            await asyncio.sleep(self.port.timeout / 4)

    def on_update(self, update: Update) -> None:
        self.latest = update
