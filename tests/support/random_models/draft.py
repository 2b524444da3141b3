"""A case under construction, with the random numbers that fill it."""

from random import Random

from support.random_models.case import TICK, Case

DURATION = 6


class Draft(Random):
    """`large` models scale with their parameter `size`. The others count a few people."""

    def begin(self, large, people, most_patches, least_patches):
        self.large, self.pace = large, 1
        self.compartments = ["S", "I", "R", "H"][: self.randint(3, 4)]
        patches = self.randint(least_patches, most_patches)
        unit = 1000 // people if large else 1
        initial = {
            name: [unit * self.choice([0, self.randint(1, people // 2)]) for _ in range(patches)]
            for name in self.compartments
        }
        for name in "SI":
            initial[name][0] = unit * self.randint(1, people // 2)
        if large:  # in a patch of nobody, I / N has no limit
            initial["S"] = [unit * self.randint(people // 4, people) for _ in range(patches)]
        self.start = self.choice([0, 0, 0, 3, -2, 1950])
        self.case = Case(list(self.compartments), initial, [self.start, self.start + DURATION])
        inner = self.sample(self.case.ticks[1:-1], self.choice([0, 0, 1, 3, 6, 11]))
        self.case.times = sorted(self.case.times + inner)
        self.case.patches = patches
        self.case.parameters["size"] = 1000 if large else people
        # Much happens at these few times, so that it coincides.
        self.busy = [self.start, *self.sample(self.case.ticks, 2), self.choice(self.case.times)]
        self.busy += [self.start + 1, self.start + 2]
        self.settable = {}  # the parameters that an intervention may set, and how to draw a value
        return self.case

    def chance(self, probability):
        return self.random() < probability

    def number(self, low, high):
        return round(self.uniform(low, high), 3)

    def matrix(self, size, high):
        return [
            [self.choice([0, 1, 1]) * self.number(0, high) for _ in range(size)]
            for _ in range(size)
        ]

    def visits(self, size):
        visits = self.matrix(size, 1 / size)
        for home, row in enumerate(visits):
            row[home] = round(1 - sum(row) + row[home], 3)
        return visits

    def moment(self):
        return self.choice(self.busy if self.chance(0.75) else self.case.ticks)

    def duration(self):
        return TICK * self.choice([1, 2, 2, 3, 4, 4, 6])

    def compartment(self):
        return self.choice(self.compartments)

    def pair(self):
        return self.sample(self.compartments, 2)

    def level(self):
        """A count to compare with."""
        if self.large:
            return f"round({self.randrange(21, 500, 10) / 1000} * size)"
        return self.randint(1, max(self.case.size // 2, 2))

    def by_patch(self, draw):
        if self.case.patches > 1 and self.chance(0.4):
            return [draw() for _ in range(self.case.patches)]
        return draw()

    def name(self, stem):
        case = self.case
        return f"{stem}{len(case.parameters) + len(case.definitions) + len(case.transitions)}"

    def parameter(self, value, stem="k"):
        name = self.name(stem)
        self.case.parameters[name] = value
        return name

    def setting(self, draw):
        """A parameter that interventions may change."""
        name = self.parameter(self.by_patch(draw))
        self.settable[name] = draw
        return name

    def define(self, stem, formula):
        name = self.name(stem)
        self.case.definitions[name] = formula
        return name

    def add(self, stem, transition):
        self.case.transitions[self.name(stem)] = transition
